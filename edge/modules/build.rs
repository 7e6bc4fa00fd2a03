//! Builds the edge modules, so that a plain `cargo build` or `cargo install` yields a binary that embeds them.

mod toolchain;

use std::error::Error;
use std::path::{Path, PathBuf};

const SOURCES: [&str; 10] = [
    "Cargo.toml",
    "Cargo.lock",
    "wit",
    "edge/bindgen",
    "edge/core/Cargo.toml",
    "edge/core/src",
    "edge/fastly",
    "edge/spin",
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
    for (package, triple) in [("catgate-spin", "wasm32-wasip2"), ("catgate-fastly", "wasm32-wasip1")] {
        let built = build(package, triple)?;
        for folder in [&out, &published] {
            std::fs::copy(&built, folder.join(package).with_extension("wasm"))?;
        }
    }
    let built = build("catgate-workers", "wasm32-unknown-unknown")?;
    Ok(toolchain::run(&workspace, &target.join("bindgen"), "catgate-bindgen", &[&built, &out])?)
}
