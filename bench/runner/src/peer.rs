//! Baselines in a process of their own, which time themselves when it is their turn.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::base::{Result, target, workspace};
use crate::timing::Subject;

/// `bench/peers/native`.
pub fn native(arguments: &[&str]) -> Result<Subject<'static>> {
    let folder = target()?.join("bench-peers");
    let mut cargo = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.args(["build", "--quiet", "--locked", "--release", "--package", "native-peers", "--target-dir"]).arg(&folder);
    if !cargo.current_dir(workspace().join("bench/peers")).status()?.success() {
        return Err("the native peers do not compile".into());
    }
    start(Command::new(folder.join("release/native-peers")).args(arguments))
}

/// `bench/peers/eyevinn.cjs`.
pub fn eyevinn(arguments: &[&str]) -> Result<Subject<'static>> {
    let tools = PathBuf::from(std::env::var_os("CATGATE_TOOLS").ok_or("run this group with `make bench`")?);
    let mut node = Command::new("node");
    node.arg(workspace().join("bench/peers/eyevinn.cjs")).env("NODE_PATH", tools.join("peers/node_modules"));
    start(node.args(arguments))
}

fn start(command: &mut Command) -> Result<Subject<'static>> {
    let mut peer = Running(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?);
    let mut answers = BufReader::new(peer.0.stdout.take().ok_or("the peer has no output")?).lines();
    Ok(Box::new(move |runs| {
        let peer = &mut peer;
        writeln!(peer.0.stdin.as_mut().ok_or("the peer has no input")?, "{runs}")?;
        let times = answers.next().ok_or("a peer refused its input")??;
        times.split(' ').map(|nanos| Ok(Duration::from_nanos(nanos.parse()?))).collect()
    }))
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        let _ = self.0.wait();
    }
}
