//! What the benchmark's host gives every guest: entries by name.

#[link(wasm_import_module = "bench")]
unsafe extern "C" {
    /// The length of an entry, or -1. The entry is copied to `into` only if it fits in `room`.
    fn entry(name: *const u8, name_bytes: usize, into: *mut u8, room: usize) -> isize;
}

pub fn bytes(name: &str) -> Option<Vec<u8>> {
    // SAFETY: the host writes at most `room` bytes, and the second call fills all that the first one announced.
    unsafe {
        let length = usize::try_from(entry(name.as_ptr(), name.len(), std::ptr::null_mut(), 0)).ok()?;
        let mut value = Vec::with_capacity(length);
        entry(name.as_ptr(), name.len(), value.as_mut_ptr(), length);
        value.set_len(length);
        Some(value)
    }
}

pub fn text(name: &str) -> Option<String> {
    String::from_utf8(bytes(name)?).ok()
}
