//! A stand-in for Cloudflare's cache, in the protocol that workerd speaks to it. It outlives any one workerd.

use std::collections::HashMap;
use std::io::{BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::client::{read_chunks, read_head};
use crate::origin::response;

/// The cache's name, and the URL.
type Key = (Option<String>, String);

#[derive(Clone)]
pub struct Cache {
    pub address: SocketAddr,
    pub entries: Arc<Mutex<HashMap<Key, Vec<u8>>>>,
}

impl Default for Cache {
    fn default() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let cache = Self { address: listener.local_addr().unwrap(), entries: Arc::default() };
        let shared = cache.clone();
        std::thread::spawn(move || listener.incoming().flatten().for_each(|stream| _ = shared.answer(stream)));
        cache
    }
}

impl Cache {
    fn answer(&self, mut stream: TcpStream) -> Option<()> {
        let mut reader = BufReader::new(&stream);
        let (line, headers) = read_head(&mut reader);
        let key = (headers.text("cf-cache-namespace"), line.split(' ').nth(1)?.to_owned());
        let answer = if line.starts_with("PUT") {
            let mut body = Vec::new();
            match headers.text("content-length") {
                Some(length) => _ = reader.take(length.parse().ok()?).read_to_end(&mut body).ok()?,
                None => read_chunks(&mut reader, &mut body)?,
            }
            // The body is a whole HTTP response.
            let mut stored = body.as_slice();
            if read_head(&mut stored).1.text("cache-control").is_some_and(|value| value.starts_with("max-age=")) {
                self.entries.lock().unwrap().insert(key, stored.into());
            }
            response(204, &[], "")
        } else {
            match self.entries.lock().unwrap().get(&key) {
                Some(value) => response(200, &[("cf-cache-status", "HIT")], value),
                None => response(504, &[("cf-cache-status", "MISS")], ""),
            }
        };
        stream.write_all(&answer).ok()
    }
}
