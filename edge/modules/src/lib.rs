//! The compiled edge modules, built from this checkout by `build.rs`.

macro_rules! built {
    ($name:literal) => {
        include_bytes!(concat!(env!("OUT_DIR"), "/", $name))
    };
}

/// The WASI 0.2 component for Spin. The simulator runs these same bytes.
pub static SPIN: &[u8] = built!("catgate-spin.wasm");

/// The WASI 0.3 component, which Spin reuses. The simulator runs these too.
pub static SPIN_WASI3: &[u8] = built!("catgate-spin-wasi3.wasm");

/// The Fastly Compute module.
pub static FASTLY: &[u8] = built!("catgate-fastly.wasm");

/// The Cloudflare Worker and the JavaScript package that it imports, by path.
pub static WORKER: &[(&str, &[u8])] = &[
    ("worker.js", include_bytes!("../../workers/worker.js")),
    ("package/package.json", include_bytes!("../../workers/package/package.json")),
    ("package/index.d.ts", include_bytes!("../../workers/package/index.d.ts")),
    ("package/index.js", include_bytes!("../../workers/package/index.js")),
    ("package/transfer.js", include_bytes!("../../workers/package/transfer.js")),
    ("package/bindings.js", built!("bindings.js")),
    ("package/catgate.wasm", built!("bindings_bg.wasm")),
];
