//! The programs that tests drive.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Cargo's target folder.
pub fn target() -> PathBuf {
    std::env::current_exe().unwrap().ancestors().nth(3).unwrap().into()
}

/// The binary of the same build as this test.
pub fn catgate() -> PathBuf {
    let binary = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("catgate");
    assert!(binary.exists(), "{} is not built: run the tests with `make test`", binary.display());
    binary
}

/// Where `make test-all` keeps the tools that it installs.
pub fn installed(name: &str) -> PathBuf {
    let path = PathBuf::from(std::env::var_os("CATGATE_TOOLS").expect("run this test with `make test-all`")).join(name);
    assert!(path.exists(), "{} is not installed: run `make test-all`", path.display());
    path
}

/// A file of outside test vectors. Where they are absent this says so, and fails in CI.
pub fn vectors(name: &str) -> Option<PathBuf> {
    let folder =
        std::env::var_os("CATGATE_VECTORS").map_or_else(|| workspace().join("../shared/vectors"), PathBuf::from);
    let path = folder.join(name);
    if !path.exists() {
        let message =
            format!("NOT RUN: {} is absent; set CATGATE_VECTORS to the folder of test vectors\n", path.display());
        assert!(std::env::var_os("CI").is_none(), "{message}");
        // Not `eprintln`, which the test harness hides when a test passes.
        std::io::Write::write_all(&mut std::io::stderr(), message.as_bytes()).unwrap();
    }
    path.exists().then_some(path)
}

pub fn ffmpeg() -> Command {
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-v", "error", "-nostdin"]).env_remove("http_proxy");
    ffmpeg
}

/// A checksum for each decoded video and audio frame, or what ffmpeg said when it failed.
pub fn decoded_frames(input: &str, options: &[&str]) -> Result<Vec<String>, String> {
    let output =
        ffmpeg().args(options).args(["-i", input, "-f", "framemd5", "-"]).output().expect("ffmpeg is installed");
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(String::from_utf8_lossy(&output.stdout)
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(String::from)
        .collect())
}

/// A child process that ends with the test.
pub struct Process(pub Child);

impl Process {
    /// For one that runs long, and would fill a pipe that no one reads.
    pub fn quiet(command: &mut Command) -> Self {
        Self(command.stdin(Stdio::null()).stdout(Stdio::null()).spawn().unwrap())
    }

    pub fn piped(command: &mut Command) -> Self {
        Self(command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
