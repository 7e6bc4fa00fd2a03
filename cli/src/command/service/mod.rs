mod accounts;
mod credentials;
pub mod home;
mod limits;
mod lines;
mod listener;
mod replicas;
pub mod retention;

use std::net::SocketAddr;
use std::sync::Arc;

use catgate_control::Result;
use catgate_control::policy::Policy;
use catgate_service::{ADMIN_CREDENTIAL, BACKEND_CREDENTIAL, ContentKeys, Service, Settings};
use serde_json::{Value, json};

use self::home::{HomeArgs, MasterKeysArg};
use self::lines::Lines;
use super::parse_period;
use crate::print::shell_word;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Args {
    #[command(subcommand)]
    action: Option<accounts::Action>,
    #[command(flatten)]
    target: HomeArgs,
    #[command(flatten)]
    listener: listener::ListenerArgs,
    /// How long a key signs; with 0, keys rotate only on request
    #[arg(long, value_name = "DURATION", default_value = "7d", value_parser = parse_period)]
    rotate_every: i64,
    /// How long the old key works on after a rotation, or longer if a token needs it
    #[arg(long, value_name = "DURATION", default_value = "24h", value_parser = parse_period)]
    overlap: i64,
    /// The longest that a new key takes to reach every edge
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = parse_period)]
    publish_delay: i64,
    /// The playback sessions that an account may open in an hour
    #[arg(long, value_name = "N", default_value_t = Settings::default().sessions_per_account, value_parser = clap::value_parser!(u32).range(1..))]
    sessions_per_account: u32,
    /// How many of them may be for one title
    #[arg(long, value_name = "N", default_value_t = Settings::default().sessions_per_title, value_parser = clap::value_parser!(u32).range(1..))]
    sessions_per_title: u32,
    /// The proxies between a viewer and the service, each of which appends to X-Forwarded-For
    #[arg(long, value_name = "N", default_value_t = 0)]
    trusted_hops: u8,
    /// Serve licences and content keys, and mint only for accounts that are entitled to the title
    #[arg(long)]
    content_keys: bool,
    #[command(flatten)]
    master_keys: MasterKeysArg,
    #[command(flatten)]
    limits: limits::LimitArgs,
    #[command(flatten)]
    retention: retention::RetentionArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        if let Some(action) = self.action {
            return action.run();
        }
        let is_first_start = !self.target.home()?.file(BACKEND_CREDENTIAL).exists();
        let notices = Lines::to_standard_error();
        let settings = Settings {
            issuer: self.target.issuer,
            rotate_every: self.rotate_every,
            overlap: self.overlap,
            publish_delay: self.publish_delay,
            sessions_per_account: self.sessions_per_account,
            sessions_per_title: self.sessions_per_title,
            limits: self.limits.limits(),
            trusted_hops: self.trusted_hops,
            retention: self.retention.settings()?,
            notice: notices.sink(),
            ..Settings::default()
        };
        let service = Service::open(&self.target.policy.path, settings)?;
        let content = self.content_keys.then(|| ContentKeys::new(&service, self.master_keys.path.as_deref()));
        self.listener.serve(&service, content.transpose()?.map(Arc::new), |scheme, address| {
            if is_first_start {
                introduce(&service, scheme, address);
            }
            service.notice(&format!("listening on {scheme}://{address} with {}", self.target.policy.path.display()));
        })
    }
}

fn introduce(service: &Service, scheme: &str, mut address: SocketAddr) {
    if address.ip().is_unspecified() {
        address.set_ip([127, 0, 0, 1].into());
    }
    let [backend, admin] =
        [BACKEND_CREDENTIAL, ADMIN_CREDENTIAL].map(|name| service.home().file(name).display().to_string());
    let body = example(&service.policy()).to_string();
    service.notice(&format!(
        "\nThe back end's credential is in {backend}, and the administrator's in {admin}. To mint a token:\n\n  \
         curl {scheme}://{address}/v1/tokens -H \"Authorization: Bearer $(cat {})\" -d {}\n\n\
         Keys rotate by themselves, so keep `catgate publish --watch` running for each deployed edge.\n",
        shell_word(&backend),
        shell_word(&body),
    ));
}

/// A request for a title on the policy's broadest route: the sample title, where that fits.
fn example(policy: &Policy) -> Value {
    let route = policy.bundle.routes.iter().rfind(|route| !route.public);
    let (path, title) = route.map_or(("/vod/*/", ""), |route| (route.path.as_str(), &route.title));
    let title = route.and_then(|route| policy.route_titles.get(&route.name())).map_or(title, String::as_str);
    let star = if path.contains("/*") { "title_12345" } else { "12345" };
    let title = title.split(['{', '}']).step_by(2).collect::<Vec<_>>().join(star);
    json!({ "account": "alice", "paths": [path.replace('*', star)], "title": if title.is_empty() { "title_12345" } else { &title } })
}
