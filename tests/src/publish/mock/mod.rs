//! Fastly's API and Cloudflare's, on loopback. It takes only the calls in their own clients, and holds them to their limits.

mod stores;
mod workers;

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};

use crate::origin::response;
use catgate_publish::Clock;
pub use stores::Stores;
pub use workers::{ACCOUNT, LAG, NAMESPACE};

pub const TOKEN: &str = "mock-api-token-5f1d";

#[derive(Clone)]
pub struct Call {
    pub at: i64,
    pub method: String,
    pub target: String,
    pub headers: BTreeMap<String, String>,
    pub body: String,
}

impl Call {
    /// `published`, `batch`, `revocations`, `secrets` or `items`, which is the bundle. On Workers, also `publisher`.
    pub fn name(&self) -> &str {
        match self.target.split('?').next().unwrap().rsplit('/').next().unwrap() {
            "bulk" => match self.body.split('"').nth(3).unwrap() {
                "bundle" => "items",
                key @ ("published" | "publisher" | "revocations") => key,
                _ => "batch",
            },
            name => name,
        }
    }

    fn is_for_workers(&self) -> bool {
        self.target.starts_with("/client/v4/")
    }

    pub fn is_write(&self) -> bool {
        self.method != "GET"
    }
}

#[derive(Clone)]
pub enum Fault {
    Answer(u16, Vec<(&'static str, String)>, &'static str),
    /// The connection closes, and the call has no effect.
    Dropped,
    /// The call takes effect, and then the connection closes.
    Unanswered,
}

type Hook = Box<dyn FnMut(&Call) -> Option<Fault> + Send>;

#[derive(Clone)]
pub struct Mock {
    pub url: String,
    clock: Arc<dyn Clock>,
    stores: Arc<Mutex<Stores>>,
    hook: Arc<Mutex<Option<Hook>>>,
}

impl Mock {
    pub fn new(clock: Arc<dyn Clock>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let mock = Self { url, clock, stores: Arc::default(), hook: Arc::default() };
        let server = mock.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let server = server.clone();
                std::thread::spawn(move || server.serve(stream));
            }
        });
        mock
    }

    /// Fails the test if any call so far was wrong.
    #[track_caller]
    pub fn stores(&self) -> MutexGuard<'_, Stores> {
        let stores = self.stores.lock().unwrap();
        assert_eq!(stores.complaints, [""; 0]);
        stores
    }

    /// The writes since this was last asked.
    #[track_caller]
    pub fn writes(&self) -> Vec<Call> {
        std::mem::take(&mut self.stores().calls).into_iter().filter(Call::is_write).collect()
    }

    /// Runs before each call, except those that it makes itself.
    pub fn intercept(&self, hook: impl FnMut(&Call) -> Option<Fault> + Send + 'static) {
        *self.hook.lock().unwrap() = Some(Box::new(hook));
    }

    /// Runs before the first write to `name`.
    pub fn before_writing(&self, name: &'static str, hook: impl FnOnce() -> Option<Fault> + Send + 'static) {
        let mut hook = Some(hook);
        self.intercept(move |call| hook.take_if(|_| call.is_write() && call.name() == name)?());
    }

    fn serve(&self, mut stream: TcpStream) -> Option<()> {
        let call = self.read(&stream)?;
        let fault = self.hook.try_lock().ok().and_then(|mut hook| hook.as_mut()?(&call));
        let mut stores = self.stores.lock().unwrap();
        stores.count(&call);
        let answer = match fault {
            None => stores.answer(&call),
            Some(Fault::Answer(status, headers, body)) => {
                response(status, &headers.iter().map(|(name, value)| (*name, value.as_str())).collect::<Vec<_>>(), body)
            }
            Some(Fault::Dropped) => return None,
            Some(Fault::Unanswered) => stores.answer(&call)[..12].into(),
        };
        drop(stores);
        stream.write_all(&answer).ok()
    }

    fn read(&self, stream: &TcpStream) -> Option<Call> {
        let mut stream = BufReader::new(stream);
        let head: Vec<_> = (&mut stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
        let [method, target, _] = head.first()?.split(' ').collect::<Vec<_>>()[..] else { return None };
        let headers = head[1..].iter().filter_map(|line| line.split_once(": "));
        let headers: BTreeMap<_, _> = headers.map(|(name, value)| (name.to_lowercase(), value.to_owned())).collect();
        let mut body = vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
        stream.read_exact(&mut body).ok()?;
        let body = String::from_utf8(body).unwrap();
        Some(Call { at: self.clock.now(), method: method.into(), target: target.into(), headers, body })
    }
}
