//! A private bucket on SeaweedFS, which checks each request's signature as S3 does. curl signs the uploads.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use crate::hosts::wait_for;
use crate::tools::{self, Process};

/// The example keys of AWS's documentation.
pub const ACCESS_KEY_ID: &str = "AKIAIOSFODNN7EXAMPLE";
pub const SECRET_ACCESS_KEY: &str = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY";
pub const REGION: &str = "us-east-1";

const IN_KEY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'/');
const SERVERS: [&str; 4] = ["s3", "master", "volume", "filer"];

/// What a `credentials_file` holds.
pub fn credentials() -> String {
    json!({ "access_key_id": ACCESS_KEY_ID, "secret_access_key": SECRET_ACCESS_KEY }).to_string()
}

/// The server ends with it.
pub struct Bucket {
    pub address: SocketAddr,
    /// Each of [`SERVERS`] has one for HTTP and one for gRPC.
    ports: [[u16; 2]; 4],
    _process: Process,
    _folder: tempfile::TempDir,
}

impl Bucket {
    /// An empty bucket named `films`.
    pub fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let keys = [json!({ "accessKey": ACCESS_KEY_ID, "secretKey": SECRET_ACCESS_KEY })];
        let identity = json!({ "name": "edge", "credentials": keys, "actions": ["Admin", "List", "Read", "Write"] });
        std::fs::write(folder.path().join("s3.json"), json!({ "identities": [identity] }).to_string()).unwrap();
        let listeners = SERVERS.map(|_| [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap()));
        let ports = listeners.map(|pair| pair.map(|listener| listener.local_addr().unwrap().port()));

        let mut weed = Command::new(tools::installed("seaweedfs-4.18/bin/weed"));
        weed.args([
            "-logtostderr",
            "server",
            "-ip=127.0.0.1",
            "-dir=.",
            "-master.peers=none",
            "-master.telemetry=false",
        ]);
        weed.args(["-s3", "-s3.config=s3.json", "-s3.port.iceberg=0", "-s3.localSocket=s3.sock"]);
        weed.args(["-filer.localSocket=filer.sock", "-master.volumeSizeLimitMB=256", "-volume.minFreeSpace=0"]);
        for (server, [http, grpc]) in SERVERS.iter().zip(ports) {
            weed.args([format!("-{server}.port={http}"), format!("-{server}.port.grpc={grpc}")]);
        }
        let log = folder.path().join("weed.log");
        weed.current_dir(folder.path()).stdout(Stdio::null()).stderr(std::fs::File::create(&log).unwrap());
        let (address, process) = (([127, 0, 0, 1], ports[0][0]).into(), Process(weed.spawn().unwrap()));
        let bucket = Self { address, ports, _process: process, _folder: folder };
        let made = wait_for(Duration::from_secs(120), || send(&["-X", "PUT", &bucket.url()]).ok());
        assert!(made.is_some(), "SeaweedFS did not start: {}", std::fs::read_to_string(log).unwrap());
        bucket
    }

    /// For an origin's `url`.
    pub fn url(&self) -> String {
        format!("http://{}/films", self.address)
    }

    /// Stores each file under its path below `folder`.
    pub fn upload(&self, folder: &Path) {
        let mut pending = vec![folder.to_owned()];
        while let Some(path) = pending.pop() {
            match path.read_dir() {
                Ok(entries) => pending.extend(entries.map(|entry| entry.unwrap().path())),
                Err(_) => {
                    let key = path.strip_prefix(folder).unwrap().to_str().unwrap();
                    let url = format!("{}/{}", self.url(), utf8_percent_encode(key, IN_KEY));
                    send(&["--upload-file", path.to_str().unwrap(), &url]).unwrap();
                }
            }
        }
    }
}

impl Drop for Bucket {
    /// No flag moves these.
    fn drop(&mut self) {
        for (server, [_, grpc]) in SERVERS.iter().zip(self.ports) {
            let _ = std::fs::remove_file(format!("/tmp/seaweedfs-{server}-grpc-{grpc}.sock"));
        }
    }
}

/// curl, set to sign for S3 with the example keys.
pub fn curl() -> Command {
    let mut curl = Command::new("curl");
    curl.args(["--silent", "--show-error", "--fail", "--globoff", "--noproxy", "*", "--max-time", "60"]);
    curl.args([
        "--aws-sigv4",
        &format!("aws:amz:{REGION}:s3"),
        "--user",
        &format!("{ACCESS_KEY_ID}:{SECRET_ACCESS_KEY}"),
    ]);
    curl
}

fn send(arguments: &[&str]) -> Result<(), String> {
    let output = curl().args(["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]).args(arguments).output().unwrap();
    if output.status.success() { Ok(()) } else { Err(String::from_utf8_lossy(&output.stderr).into()) }
}
