//! The interfaces of `wit/`.

wit_bindgen::generate!({ path: "../../wit", world: "catgate:edge/edge", generate_all });
