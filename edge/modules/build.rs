//! Builds the edge modules, so that a plain `cargo build` or `cargo install` yields a binary that embeds them.

mod toolchain;

use std::error::Error;
use std::path::{Path, PathBuf};

const SOURCES: [&str; 13] = [
    "Cargo.toml",
    "Cargo.lock",
    "wit",
    "edge/bindgen",
    "edge/comb",
    "edge/core/Cargo.toml",
    "edge/core/src",
    "edge/fastly",
    "edge/spin",
    "edge/spin-shared",
    "edge/spin-wasi3",
    "edge/workers/Cargo.toml",
    "edge/workers/src",
];

fn main() -> Result<(), Box<dyn Error>> {
    let workspace = Path::new(&std::env::var("CARGO_MANIFEST_DIR")?).join("../..");
    for source in SOURCES {
        println!("cargo::rerun-if-changed={}", workspace.join(source).display());
    }
    let out = PathBuf::from(std::env::var("OUT_DIR")?);
    // OUT_DIR is <target>/<profile>/build/<package>/out. Every profile and clippy share one set of modules.
    let target = out.ancestors().nth(4).ok_or("OUT_DIR is not inside a target folder")?;
    let published = target.join("modules");
    std::fs::create_dir_all(&published)?;

    let build = |package, triple| toolchain::build(&workspace, &target.join("wasm"), package, triple);
    let publish = |package, triple| -> Result<(), Box<dyn Error>> {
        let built = without_component_names(&std::fs::read(build(package, triple)?)?).ok_or("a module is cut short")?;
        for folder in [&out, &published] {
            std::fs::write(folder.join(package).with_extension("wasm"), &built)?;
        }
        Ok(())
    };
    publish("catgate-spin", "wasm32-wasip2")?;
    publish("catgate-spin-wasi3", "wasm32-wasip2")?;
    std::thread::scope(|scope| {
        // Linking a module takes one core, so this is built on another.
        let bindgen = scope.spawn(|| toolchain::build_tool(&workspace, &target.join("bindgen"), "catgate-bindgen"));
        publish("catgate-fastly", "wasm32-wasip1")?;
        let built = build("catgate-workers", "wasm32-unknown-unknown")?;
        let bindgen = bindgen.join().or(Err("building catgate-bindgen panicked"))??;
        let status = std::process::Command::new(bindgen).args([&built, &out]).status()?;
        if status.success() { Ok(()) } else { Err("catgate-bindgen failed".into()) }
    })
}

/// The step that makes a component comes after stripping, and adds names of its own.
fn without_component_names(wasm: &[u8]) -> Option<Vec<u8>> {
    let (header, mut rest) = wasm.split_at_checked(8)?;
    let mut kept = header.to_vec();
    // A section is its kind, its size in LEB128, and its content. Kind 0 starts with a name.
    while let Some((&kind, after)) = rest.split_first() {
        let (digits, content) = after.split_at(after.iter().position(|byte| byte & 0x80 == 0)? + 1);
        let size = digits.iter().rev().fold(0, |size, byte| size << 7 | usize::from(byte & 0x7f));
        let section;
        (section, rest) = rest.split_at_checked(1 + digits.len() + size)?;
        if kind != 0 || !content.starts_with(b"\x0ecomponent-name") {
            kept.extend(section);
        }
    }
    Some(kept)
}
