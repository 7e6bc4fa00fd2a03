//! An HTTP/1.1 client that sends a target exactly as written. Real clients tidy it first.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use catgate_core::Headers;

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: Headers,
    pub body: Vec<u8>,
    /// Whether the body ended as its framing promised.
    pub is_complete: bool,
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<String> {
        self.headers.text(name)
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }
}

pub fn get(server: SocketAddr, target: &str) -> Reply {
    send(server, "GET", target, &[])
}

pub fn send(server: SocketAddr, method: &str, target: &str, headers: &[(&str, &str)]) -> Reply {
    let (status, headers, mut stream) = open(server, method, target, headers);
    let mut body = Vec::new();
    let is_complete = if method == "HEAD" || matches!(status, 204 | 304) {
        true
    } else if headers.text("transfer-encoding").is_some() {
        read_chunks(&mut stream, &mut body).is_some()
    } else if let Some(length) = headers.text("content-length") {
        let length = length.parse().unwrap();
        stream.take(length).read_to_end(&mut body).is_ok() && body.len() as u64 == length
    } else {
        stream.read_to_end(&mut body).is_ok()
    };
    Reply { status, headers, body, is_complete }
}

/// Sends a request, and reads only the head of the response. The status is 0 if the connection closed first.
pub fn open(
    server: SocketAddr,
    method: &str,
    target: &str,
    headers: &[(&str, &str)],
) -> (u16, Headers, BufReader<TcpStream>) {
    let mut stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    let mut request = format!("{method} {target} HTTP/1.1\r\nconnection: close\r\n");
    if !headers.iter().any(|(name, _)| name.eq_ignore_ascii_case("host")) {
        request += &format!("host: {server}\r\n");
    }
    request.extend(headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
    stream.write_all(format!("{request}\r\n").as_bytes()).unwrap();

    let mut stream = BufReader::new(stream);
    let (status_line, headers) = read_head(&mut stream);
    (status_line.split(' ').nth(1).map_or(0, |status| status.parse().unwrap()), headers, stream)
}

/// The first line and the headers of a request or response.
pub(crate) fn read_head(stream: &mut impl BufRead) -> (String, Headers) {
    let lines =
        stream.split(b'\n').map_while(Result::ok).map(|line| String::from_utf8_lossy(&line).trim_end().to_owned());
    let mut lines = lines.take_while(|line| !line.is_empty());
    let first = lines.next().unwrap_or_default();
    (
        first,
        lines
            .filter_map(|line| line.split_once(':').map(|(name, value)| (name.to_owned(), value.trim().to_owned())))
            .collect(),
    )
}

pub(crate) fn read_chunks(stream: &mut impl BufRead, body: &mut Vec<u8>) -> Option<()> {
    loop {
        let mut size = String::new();
        stream.read_line(&mut size).ok()?;
        let size = usize::from_str_radix(size.trim(), 16).ok()?;
        if size == 0 {
            return Some(());
        }
        let mut chunk = vec![0; size + 2];
        stream.read_exact(&mut chunk).ok()?;
        body.extend(&chunk[..size]);
    }
}
