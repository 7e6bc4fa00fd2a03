//! What the benchmark's host gives every guest: entries by name.

#[link(wasm_import_module = "bench")]
unsafe extern "C" {
    /// The length of an entry, or -1. The entry is copied to `into` only if it fits in `room`.
    fn entry(name: *const u8, name_bytes: usize, into: *mut u8, room: usize) -> isize;
}

pub fn bytes(name: &str) -> Option<Vec<u8>> {
    let mut value = Vec::with_capacity(400);
    loop {
        // SAFETY: the host writes at most `room` bytes.
        let length = unsafe { entry(name.as_ptr(), name.len(), value.as_mut_ptr(), value.capacity()) };
        match usize::try_from(length).ok()? {
            length if length > value.capacity() => value = Vec::with_capacity(length),
            length => {
                // SAFETY: the entry fitted, so the host has written all of it.
                unsafe { value.set_len(length) };
                return Some(value);
            }
        }
    }
}

pub fn text(name: &str) -> Option<String> {
    String::from_utf8(bytes(name)?).ok()
}
