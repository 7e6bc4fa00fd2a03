//! Content keys, entitlements and licences.
