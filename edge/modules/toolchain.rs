//! Compiling a workspace package to WebAssembly from inside another build.

use std::path::{Path, PathBuf};
use std::process::Command;

/// Where `scripts/wasm-std-from-debian` leaves a compiler with the WebAssembly targets.
const DEBIAN: (&str, &str) = ("/usr/bin/cargo", "/usr/bin/rustc");

/// RustCrypto's switch for 32-bit limbs. WebAssembly has no 128-bit product, so its 64-bit ones call a library routine.
pub const RUSTFLAGS: &str = "--cfg cpubits=\"32\"";

/// Builds `package` under `target_dir`, and returns the path of its `.wasm`.
pub fn build(workspace: &Path, target_dir: &Path, package: &str, target: &str) -> Result<PathBuf, String> {
    build_with(RUSTFLAGS, workspace, target_dir, package, target)
}

pub fn build_with(
    rustflags: &str,
    workspace: &Path,
    target_dir: &Path,
    package: &str,
    target: &str,
) -> Result<PathBuf, String> {
    let (own_cargo, own_rustc) = (tool("CARGO", "cargo"), tool("RUSTC", "rustc"));
    let (cargo, rustc) = [(own_cargo.as_str(), own_rustc.as_str()), DEBIAN]
        .into_iter()
        .find(|(_, rustc)| has_target(rustc, target))
        .ok_or_else(|| {
            format!("Rust's {target} target is missing: run `rustup target add {target}`, or `make setup`")
        })?;

    let mut command = nested(cargo, rustc, workspace, target_dir);
    command.env("RUSTFLAGS", rustflags);
    command.args(["rustc", "--locked", "--profile", "edge", "--package", package, "--target", target]);
    // Otherwise the linker pads every index and address to five bytes.
    command.args(["--", "-C", "link-arg=--compress-relocations"]);
    // Enough for a usual request, since growing its memory costs a fresh instance a third of a decision.
    command.args(["-C", "link-arg=--initial-heap=65536"]);
    match command.status() {
        Ok(status) if status.success() => {}
        Ok(_) => return Err(format!("{package} does not compile for {target}")),
        Err(error) => return Err(format!("cannot run {cargo}: {error}")),
    }
    // Cargo names a library with underscores, and a binary as it is.
    let folder = target_dir.join(target).join("edge");
    let built = [package.replace('-', "_"), package.to_owned()].map(|name| folder.join(name).with_extension("wasm"));
    built
        .into_iter()
        .find(|path| path.exists())
        .ok_or_else(|| format!("{package} left no .wasm in {}", folder.display()))
}

/// Builds `package` for this machine, unoptimised since it runs only once, and returns the path of its program.
pub fn build_tool(workspace: &Path, target_dir: &Path, package: &str) -> Result<PathBuf, String> {
    let mut command = nested(&tool("CARGO", "cargo"), &tool("RUSTC", "rustc"), workspace, target_dir);
    command.env("CARGO_PROFILE_DEV_DEBUG", "false").env("CARGO_INCREMENTAL", "0").env_remove("CARGO_BUILD_TARGET");
    match command.args(["build", "--locked", "--package", package]).status() {
        Ok(status) if status.success() => Ok(target_dir.join("debug").join(package)),
        Ok(_) => Err(format!("{package} does not compile")),
        Err(error) => Err(format!("cannot run cargo: {error}")),
    }
}

fn tool(variable: &str, default: &str) -> String {
    std::env::var(variable).unwrap_or_else(|_| default.to_owned())
}

fn nested(cargo: &str, rustc: &str, workspace: &Path, target_dir: &Path) -> Command {
    let mut command = Command::new(cargo);
    command.current_dir(workspace).env("RUSTC", rustc).env("CARGO_TARGET_DIR", target_dir);
    // These belong to the outer build: its flags are for the host, and its wrapper may be clippy.
    for variable in
        ["CARGO_ENCODED_RUSTFLAGS", "RUSTFLAGS", "RUSTC_WORKSPACE_WRAPPER", "CLIPPY_ARGS", "LD_LIBRARY_PATH"]
    {
        command.env_remove(variable);
    }
    command
}

fn has_target(rustc: &str, target: &str) -> bool {
    let output = Command::new(rustc)
        .env_remove("LD_LIBRARY_PATH")
        .args(["--print", "target-libdir", "--target", target])
        .output();
    output.is_ok_and(|output| {
        output.status.success() && Path::new(String::from_utf8_lossy(&output.stdout).trim()).is_dir()
    })
}
