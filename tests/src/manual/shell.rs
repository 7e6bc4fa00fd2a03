//! Each page's `sh` blocks run in one shell, in an empty folder. A `text` block shows lines that the block before it
//! prints, in order, with `…` for any text.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, Stdio};

use super::markdown::{self, Block};
use crate::tools;

/// The ports that the pages name.
const PORTS: [u16; 4] = [7676, 7677, 7678, 7680];

/// Below the range that the system hands out, so that no other test's connection takes one before its server starts.
fn free_port() -> TcpListener {
    (0..100).find_map(|_| TcpListener::bind(("127.0.0.1", fastrand::u16(10_000..32_000))).ok()).unwrap()
}

fn with_free_ports(page: &str) -> String {
    let free = PORTS.map(|_| free_port());
    PORTS.iter().zip(&free).fold(page.into(), |page, (port, listener)| {
        page.replace(&format!("127.0.0.1:{port}"), &listener.local_addr().unwrap().to_string())
    })
}

fn needs_an_account(block: &Block) -> bool {
    block.text.lines().next().is_some_and(|line| line.starts_with("# Needs a ") && line.ends_with(" account."))
}

fn fits(pattern: &str, line: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('…') else { return pattern == line };
    let Some(tail) = line.strip_prefix(start) else { return false };
    (0..=tail.len()).filter_map(|at| tail.get(at..)).any(|tail| fits(rest, tail))
}

fn shows(expected: &str, printed: &str) -> bool {
    let mut printed = printed.lines().map(str::trim);
    let mut expected = expected.lines().map(str::trim).filter(|line| !["", "…"].contains(line));
    expected.all(|pattern| printed.any(|line| fits(pattern, line)))
}

/// Returns how many outputs were compared.
pub fn follow(page: &str) -> Result<usize, String> {
    follow_in(page, tempfile::tempdir().unwrap().path(), "", &[])
}

/// The same in a given folder, after some commands and with some variables that the page takes for granted.
pub fn follow_in(page: &str, folder: &Path, prelude: &str, variables: &[(&str, String)]) -> Result<usize, String> {
    let blocks = markdown::split(&with_free_ports(page)).1;
    let outputs = tempfile::tempdir().unwrap();
    let runs = |block: &Block| block.language == "sh" && !needs_an_account(block);
    let mut script = String::from("trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\nset -e\n") + prelude;
    for (index, block) in blocks.iter().enumerate().filter(|(_, block)| runs(block)) {
        script += &format!("exec >>\"$OUTPUTS/{index}\" 2>&1\n{}\n", block.text);
    }
    let path = format!("{}:{}", tools::catgate().parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("bash");
    shell.args(["-c", &script]).current_dir(folder).stdin(Stdio::null()).envs(variables.iter().cloned());
    shell.env("PATH", path).env("OUTPUTS", outputs.path()).env("no_proxy", "127.0.0.1");
    let status = shell.env_remove("CATGATE_POLICY").env_remove("CATGATE_MASTER_KEYS").status().unwrap();

    let printed = |index: usize| fs::read_to_string(outputs.path().join(index.to_string())).ok();
    if !status.success() {
        let last = (0..blocks.len()).rev().find_map(|index| Some((&blocks[index].text, printed(index)?)));
        let (commands, output) = last.ok_or("the shell did not start")?;
        return Err(format!("{commands}\n\nfailed, and printed:\n\n{output}"));
    }
    let mut compared = 0;
    for (index, block) in blocks.iter().enumerate().filter(|(_, block)| block.language == "text") {
        let output = index.checked_sub(1).and_then(printed).ok_or("a `text` block follows no commands")?;
        if !shows(&block.text, &output) {
            return Err(format!("the page shows:\n\n{}\n\nand the commands printed:\n\n{output}", block.text));
        }
        compared += 1;
    }
    Ok(compared)
}
