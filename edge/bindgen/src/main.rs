//! `catgate-bindgen MODULE FOLDER` writes `bindings.js` and `bindings_bg.wasm` for a wasm-bindgen module.
//!
//! As a build dependency of `edge/modules`, this library would change the features of crates that wasmtime uses.

use std::error::Error;
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [module, folder] = arguments.as_slice() else { return Err("usage: catgate-bindgen MODULE FOLDER".into()) };
    let mut bindgen = wasm_bindgen_cli_support::Bindgen::new();
    bindgen.input_path(module).out_name("bindings").no_modules(true)?.omit_default_module_path(true);
    bindgen.generate(folder)?;

    // The bindings hold one instance for good. Inside a function, they can be made again after a trap.
    let script = folder.join("bindings.js");
    let bindings = std::fs::read_to_string(&script)?;
    Ok(std::fs::write(script, format!("export function bind() {{\n{bindings}\nreturn wasm_bindgen;\n}}\n"))?)
}
