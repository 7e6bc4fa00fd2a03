//! The interfaces of `wit/`.

wasmtime::component::bindgen!({
    path: "../../wit",
    world: "catgate:edge/edge",
    exports: { default: async },
});
