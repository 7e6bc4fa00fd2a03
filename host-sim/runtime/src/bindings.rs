//! The interfaces of `wit/`.

wasmtime::component::bindgen!({
    path: "../../wit",
    world: "catgate:edge/edge",
    exports: { default: async },
});

pub mod wasi3 {
    wasmtime::component::bindgen!({ path: "../../wit", world: "catgate:edge/edge-wasi3" });
}
