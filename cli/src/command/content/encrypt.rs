use std::num::NonZeroUsize;
use std::path::PathBuf;

use anstream::println;
use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use catgate_core::url::UrlParts;
use catgate_media::encrypt::{Key, Plan, Settings};
use catgate_service::HLS_ROUTE;

use super::target::Target;
use super::text::trimmed;
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// The clear title's folder. Keep it out of the origin
    clear: PathBuf,
    /// The title's new folder at the origin, such as media/vod/film
    folder: PathBuf,
    /// The title that tokens are minted for [default: the new folder's name]
    #[arg(long, value_parser = trimmed)]
    title: Option<String>,
    /// Where viewers reach the service, such as https://keys.example.com
    #[arg(long, value_name = "URL", value_parser = parse_site)]
    service: String,
    /// Change the key after every N segments [default: never]
    #[arg(long, value_name = "N")]
    segments_per_key: Option<NonZeroUsize>,
    #[arg(long, value_enum, default_value = "sequence")]
    iv: Iv,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Iv {
    /// Each segment's media sequence number
    Sequence,
    /// A random one in each key's tag, which survives renumbering, as when adverts are inserted
    Explicit,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let policy = self.target.service.policy.load()?;
        let by_folder = self.folder.file_name().map(|name| name.to_string_lossy().into_owned());
        let title = self.title.or(by_folder).ok_or_else(|| Error::new("name the title with --title"))?;
        let settings = Settings { segments_per_key: self.segments_per_key, has_explicit_ivs: self.iv == Iv::Explicit };
        let plan = Plan::new(&self.clear, &self.folder, &title, &policy, settings)?;

        let keys: Vec<_> =
            self.target.transact(|tx| (0..plan.keys_needed()).map(|_| tx.new_key(&title, None)).collect())?;
        if keys.iter().any(|key| key.info.sealed_only) {
            print::warning(
                "the keys are for sealing only, as the title's last one was, so only your own app can play it",
            );
        }
        let uri = |kid| format!("{}{HLS_ROUTE}{kid}", self.service);
        let keys: Vec<_> = keys.iter().map(|key| Key { uri: uri(&key.info.kid), bytes: key.bytes }).collect();
        plan.write(&keys, Progress::Shown)?;

        let plural = if keys.len() == 1 { "" } else { "s" };
        println!("Encrypted {} segments of {} under {} new key{plural}", plan.segments(), quoted(&title), keys.len());
        if let Some(first) = plan.left_out.first() {
            let count = plan.left_out.len();
            print::warning(&format!("files that no playlist names were left out: {count}, such as {}", quoted(first)));
        }
        let manifests = &policy.bundle.manifests;
        if !manifests.rewrite || !manifests.token_sites.contains(&self.service) {
            print::warning(&format!(
                "the edge will not put viewers' tokens in the key URIs: under `[manifests]`, leave `rewrite` on and \
                 set `token_hosts = [\"{}\"]`",
                self.service
            ));
        }
        Ok(())
    }
}

/// With no path, since the edge puts the token at the start of one.
fn parse_site(text: &str) -> Result<String> {
    let parts = UrlParts::split(text.trim()).filter(|parts| matches!(parts.target, "" | "/"));
    let site = parts.and_then(|parts| parts.site().ok()).map(|site| site.to_string());
    site.ok_or_else(|| Error::new("expected a URL such as https://keys.example.com, with no path"))
}
