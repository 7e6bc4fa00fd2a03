//! Builds the edge modules, so that a plain `cargo build` or `cargo install` yields a binary that embeds them.

mod toolchain;

use std::error::Error;
use std::path::{Path, PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    let workspace = Path::new(&std::env::var("CARGO_MANIFEST_DIR")?).join("../..");
    for source in ["Cargo.toml", "Cargo.lock", "wit", "edge/core/src", "edge/core/Cargo.toml", "edge/spin"] {
        println!("cargo::rerun-if-changed={}", workspace.join(source).display());
    }
    let out = PathBuf::from(std::env::var("OUT_DIR")?);
    // OUT_DIR is <target>/<profile>/build/<package>/out. Every profile and clippy share one set of modules.
    let target = out.ancestors().nth(4).ok_or("OUT_DIR is not inside a target folder")?;
    let published = target.join("modules");
    std::fs::create_dir_all(&published)?;

    let built = toolchain::build(&workspace, &target.join("wasm"), "catgate-spin", "wasm32-wasip2")?;
    for folder in [&out, &published] {
        std::fs::copy(&built, folder.join("catgate-spin.wasm"))?;
    }
    Ok(())
}
