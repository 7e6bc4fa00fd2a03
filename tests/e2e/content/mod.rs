//! Content keys, entitlements and licences. The browser's runs are in `outside/content`.

mod app;
mod entitlements;
mod hls;
mod keys;
mod licences;
