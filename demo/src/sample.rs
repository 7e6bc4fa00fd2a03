//! A twelve-second HLS title, made by `scripts/make-sample`.

use std::path::Path;

use catgate_control::Result;
use catgate_control::files::{self, Access};

pub const TITLE: &str = "/vod/title_12345/";
pub const MASTER: &str = "master.m3u8";

macro_rules! embed {
    ($($name:literal),*) => { &[$(($name, include_bytes!(concat!("../sample/", $name)))),*] };
}

/// In the order that a player asks for them.
pub const FILES: &[(&str, &[u8])] = embed!(
    "master.m3u8",
    "index.m3u8",
    "init.mp4",
    "seg_0.m4s",
    "seg_1.m4s",
    "seg_2.m4s",
    "seg_3.m4s",
    "seg_4.m4s",
    "seg_5.m4s"
);

/// Writes it at the URL path `title` in an origin folder.
pub fn write(origin: &Path, title: &str) -> Result<()> {
    let folder = origin.join(title.trim_matches('/'));
    FILES.iter().try_for_each(|(name, bytes)| files::create(&folder.join(name), bytes, Access::Public))
}
