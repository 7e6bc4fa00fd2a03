//! Titles from ffmpeg, an origin in which a test can plant faults, and reading doctor's report.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};

use catgate_tests::origin::{Asked, Origin, response};
use catgate_tests::project::{Project, Run};
use catgate_tests::tools;
use serde_json::Value;

pub const FILM: &str = "/vod/film/";
pub const MASTER: &str = "/vod/film/master.m3u8";
pub const MPD: &str = "/vod/film/manifest.mpd";
pub const SECRET: &str = "the-origins-own-secret";
pub const SEGMENTS: usize = 4;

/// By name below the title's folder.
pub type Files = BTreeMap<String, Vec<u8>>;

/// Encrypted, as `stream_0.m3u8` (144 lines) with `stream_00.ts`, `stream_1.m3u8` (72) and `stream_2.m3u8` (sound).
pub static HLS: LazyLock<Files> = LazyLock::new(|| hls("-hls_key_info_file key.info"));
/// As `chunk-stream0-00001.m4s`, with the streams in the same order.
pub static DASH: LazyLock<Files> = LazyLock::new(|| dash(""));

pub fn hls(options: &str) -> Files {
    let options = format!("-f hls -hls_time 1 -hls_playlist_type vod -master_pl_name master.m3u8 {options}");
    encode(&options, &["-var_stream_map", "v:0,agroup:s v:1,agroup:s a:0,agroup:s", "stream_%v.m3u8"])
}

pub fn dash(options: &str) -> Files {
    encode(
        &format!("-f dash -seg_duration 1 {options}"),
        &["-adaptation_sets", "id=0,streams=v id=1,streams=a", "manifest.mpd"],
    )
}

fn encode(options: &str, last: &[&str]) -> Files {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("film.key"), [7; 16]).unwrap();
    std::fs::write(folder.path().join("key.info"), "film.key\nfilm.key\n").unwrap();
    ["0", "1", "2"].iter().for_each(|name| std::fs::create_dir(folder.path().join(name)).unwrap());
    let options = format!(
        "-f lavfi -i testsrc=size=256x144:rate=10 -f lavfi -i sine=sample_rate=48000 -t 3.9 -map 0 -map 0 -map 1 \
         -s:v:1 128x72 -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 10 -b:v:0 90k -b:v:1 40k -c:a aac -b:a 16k \
         {options}"
    );
    let output = tools::ffmpeg().args(options.split_whitespace()).args(last).current_dir(&folder).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    read(folder.path(), "")
}

fn read(folder: &Path, prefix: &str) -> Files {
    let entries = folder.read_dir().unwrap().map(Result::unwrap).flat_map(|entry| {
        let name = format!("{prefix}{}", entry.file_name().display());
        match entry.path().is_dir() {
            true => read(&entry.path(), &(name + "/")),
            false => [(name, std::fs::read(entry.path()).unwrap())].into(),
        }
    });
    entries.collect()
}

/// What the origin has, and how it behaves.
#[derive(Default)]
pub struct Shelf {
    /// By decoded path.
    pub files: Files,
    /// Whole responses, in place of files.
    pub planted: Files,
    pub headers: Vec<(&'static str, &'static str)>,
    pub ignores_ranges: bool,
    /// It wants [`SECRET`].
    pub is_private: bool,
    /// Folders, such as `/a/`, that hold a copy of each file beside them.
    pub variants: Vec<&'static str>,
}

impl Shelf {
    fn answer(&self, asked: &Asked) -> Vec<u8> {
        let path = percent_encoding::percent_decode_str(asked.target.split('?').next().unwrap()).decode_utf8_lossy();
        if self.is_private && asked.headers.text("x-secret").as_deref() != Some(SECRET) {
            return response(403, &[], "");
        }
        let path = self.variants.iter().fold(path.into_owned(), |path, label| path.replace(label, "/"));
        if let Some(planted) = self.planted.get(&path) {
            return planted.clone();
        }
        let Some(file) = self.files.get(&path).filter(|_| asked.method == "GET") else { return response(404, &[], "") };
        let Some(range) = asked.headers.text("range").filter(|_| !self.ignores_ranges) else {
            return response(200, &self.headers, file);
        };
        let (first, last) = range.strip_prefix("bytes=").unwrap().split_once('-').unwrap();
        let (first, last) = (first.parse().unwrap(), last.parse().unwrap_or(usize::MAX).min(file.len() - 1));
        let sent = format!("bytes {first}-{last}/{}", file.len());
        match file.get(first..=last).filter(|bytes| !bytes.is_empty()) {
            Some(bytes) => response(206, &[&self.headers[..], &[("content-range", &sent)]].concat(), bytes),
            None => response(416, &[], ""),
        }
    }
}

/// A title on a private origin, and a policy from `catgate init` in front of it.
pub struct Clinic {
    pub project: Project,
    pub origin: Origin,
    shelf: Arc<Mutex<Shelf>>,
}

impl Clinic {
    pub fn new(files: &Files) -> Self {
        let files = files.iter().map(|(name, bytes)| (format!("{FILM}{name}"), bytes.clone())).collect();
        let headers = vec![("cache-control", "max-age=600")];
        let shelf = Arc::new(Mutex::new(Shelf { files, headers, is_private: true, ..Shelf::default() }));
        let served = Arc::clone(&shelf);
        let origin = Origin::new(move |asked| served.lock().unwrap().answer(asked));
        let project = Project::with_origin(&origin.url());
        project.write("origin.secret", SECRET);
        project.extend_policy("[origin_auth]\nheader = 'X-Secret'\nsecret_file = 'origin.secret'");
        Self { project, origin, shelf }
    }

    pub fn shelf(&self) -> MutexGuard<'_, Shelf> {
        self.shelf.lock().unwrap()
    }

    pub fn put(&self, name: &str, content: impl AsRef<[u8]>) {
        self.shelf().files.insert(format!("{FILM}{name}"), content.as_ref().into());
    }

    pub fn plant(&self, name: &str, whole_response: Vec<u8>) {
        self.shelf().planted.insert(format!("{FILM}{name}"), whole_response);
    }

    #[track_caller]
    pub fn edit(&self, name: &str, from: &str, to: &str) {
        let text = String::from_utf8(self.shelf().files[&format!("{FILM}{name}")].clone()).unwrap();
        assert!(text.contains(from), "{text}");
        self.put(name, text.replace(from, to));
    }

    pub fn token(&self, options: &[&str]) -> String {
        self.project.run(&[&["token", "mint", "--path", FILM], options].concat()).ok()
    }

    /// The title's own URL, on an origin that now serves anyone.
    pub fn opened(&self, path: &str) -> String {
        self.shelf().is_private = false;
        self.origin.url() + path
    }

    #[track_caller]
    pub fn doctor(&self, arguments: &[&str]) -> Report {
        Report::of(self.project.run(&[&["doctor", "--json"], arguments].concat()))
    }

    /// The names below the title's folder that the origin has been asked for since the last call.
    pub fn asked(&self) -> Vec<String> {
        self.origin.take().into_iter().map(|asked| asked.target.replace(FILM, "")).collect()
    }
}

pub struct Report(pub Value);

impl Report {
    #[track_caller]
    pub fn of(run: Run) -> Self {
        let report = Self(run.json());
        assert_eq!(run.code, i32::from(!report.codes("fail").is_empty()), "{run:?}");
        assert_eq!(report.0["plays"], run.code == 0);
        report
    }

    pub fn codes(&self, level: &str) -> Vec<&str> {
        let findings = self.0["findings"].as_array().unwrap().iter().filter(|finding| finding["level"] == level);
        let mut codes: Vec<_> = findings.map(|finding| finding["code"].as_str().unwrap()).collect();
        codes.sort_unstable();
        codes
    }

    #[track_caller]
    pub fn expect(&self, failures: &[&str], advice: &[&str]) -> &Self {
        assert_eq!((&self.codes("fail")[..], &self.codes("advice")[..]), (failures, advice), "{:#}", self.0);
        self
    }

    #[track_caller]
    pub fn fails(&self, failures: &[&str]) -> &Self {
        assert_eq!(self.codes("fail"), failures, "{:#}", self.0);
        self
    }

    /// One field of the first finding with this code.
    #[track_caller]
    pub fn says(&self, code: &str, field: &str, words: &str) -> &Self {
        let finding = self.0["findings"].as_array().unwrap().iter().find(|finding| finding["code"] == code);
        assert!(finding.is_some_and(|finding| finding[field].to_string().contains(words)), "{:#}", self.0);
        self
    }

    /// Such as `video 144`, in order of their names.
    pub fn renditions(&self) -> Vec<String> {
        let name = |it: &Value| format!("{} {}", it["kind"].as_str().unwrap(), it["height"]).replace(" null", "");
        let mut names: Vec<_> = self.0["renditions"].as_array().unwrap().iter().map(name).collect();
        names.sort();
        names
    }

    pub fn check(&self, name: &str) -> &str {
        let mut checks = self.0["checks"].as_array().unwrap().iter();
        checks.find(|check| check["name"] == name).unwrap()["result"].as_str().unwrap()
    }
}
