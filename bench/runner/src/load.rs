//! Many clients on loopback, each sending its next request as soon as it has an answer. It shares the cores, so it does little.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crate::base::Result;
use crate::timing::timed;

#[derive(Default)]
pub struct Tally {
    pub times: Vec<Duration>,
    pub elapsed: Duration,
}

impl Tally {
    pub fn rate(&self) -> f64 {
        self.times.len() as f64 / self.elapsed.as_secs_f64()
    }

    /// Sends each request once, and returns the bodies of the answers. Any status but 200 is an error.
    pub fn run(&mut self, address: SocketAddr, clients: usize, requests: &[String]) -> Result<Vec<Vec<u8>>> {
        let (next, gate) = (&AtomicUsize::new(0), &Barrier::new(clients + 1));
        let streams = (0..clients).map(|_| connect(address)).collect::<Result<Vec<_>>>()?;
        let client = |mut stream: BufReader<TcpStream>| -> Result<Vec<_>> {
            gate.wait();
            let mine = std::iter::from_fn(|| requests.get(next.fetch_add(1, Ordering::Relaxed)));
            mine.map(|request| timed(|| exchange(&mut stream, request))).collect()
        };
        let answers = std::thread::scope(|scope| {
            let threads: Vec<_> = streams.into_iter().map(|stream| scope.spawn(move || client(stream))).collect();
            gate.wait();
            let start = Instant::now();
            let answers: Result<Vec<_>> =
                threads.into_iter().map(|one| one.join().map_err(|_| "a client panicked")?).collect();
            self.elapsed += start.elapsed();
            answers
        });
        let (bodies, times): (_, Vec<_>) = answers?.into_iter().flatten().unzip();
        self.times.extend(times);
        Ok(bodies)
    }
}

pub fn post(route: &str, credential: &str, body: &str) -> String {
    let length = body.len();
    format!(
        "POST {route} HTTP/1.1\r\nhost: catgate\r\nauthorization: Bearer {credential}\r\ncontent-length: {length}\r\n\r\n{body}"
    )
}

fn connect(address: SocketAddr) -> Result<BufReader<TcpStream>> {
    let stream = TcpStream::connect(address)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(Duration::from_secs(60)))?;
    Ok(BufReader::new(stream))
}

fn exchange(stream: &mut BufReader<TcpStream>, request: &str) -> Result<Vec<u8>> {
    stream.get_mut().write_all(request.as_bytes())?;
    let mut head = String::new();
    while stream.read_line(&mut head)? > "\r\n".len() {}
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.ok_or("an answer had no length")?];
    stream.read_exact(&mut body)?;
    if head.starts_with("HTTP/1.1 200") { Ok(body) } else { Err(String::from_utf8_lossy(&body).into()) }
}
