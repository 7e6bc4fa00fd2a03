//! What a crowd costs the origin under each model of a CDN's cache. These are counts, so they are the same on any machine.

use catgate_control::files::{self, Access};
use catgate_control::policy::{FOLDER_ORIGIN, Policy};
use catgate_sim::{CacheModel, Deployment, Options, Simulator};

use super::group::Group;
use crate::base::Result;
use crate::fixture::{Fixture, TITLE};
use crate::row::Row;

pub const GROUP: Group = Group {
    name: "caches",
    title: "Fetches from the origin",
    method: "\
1,000 viewers, 50 at a time, ask the simulator for one marked segment, each with a token and CMCD of their own. The simulator
plays each CDN's cache as [Caching](reference/caching.md#rehearsing-in-the-simulator) describes. Neither real cache has been run.",
    run,
};

const VIEWERS: usize = 1000;
const AT_ONCE: usize = 50;
const MARKED: &str =
    "[route.watermark]\nsegments = \"seg_{number}.m4s\"\na = \"{dir}/a/{file}\"\nb = \"{dir}/b/{file}\"";

fn run() -> Result<Vec<Row>> {
    let fixture = Fixture::with(MARKED, &[])?;
    for variant in ["a", "b"] {
        files::create(
            &fixture.path(&format!("media{TITLE}{variant}/seg_7.m4s")),
            variant.repeat(1000),
            Access::Public,
        )?;
    }
    let origin_folders = [(FOLDER_ORIGIN.into(), fixture.path("media"))].into();
    let mut policy = Policy { origin_folders, ..fixture.policy.clone() };
    policy.bundle.origin = FOLDER_ORIGIN.into();
    let tokens = (0..VIEWERS).map(|_| fixture.token(&fixture.es256)).collect::<Result<Vec<_>>>()?;

    let row = |model| {
        let options = Options { http_cache: Some(model), ..Options::default() };
        let simulator = Simulator::new(Deployment::of(&policy)?, options)?;
        let address = simulator.listen(([127, 0, 0, 1], 0).into())?;
        let plays = |(index, token): (usize, &String)| {
            ureq::get(format!("http://{address}/cat/{token}{TITLE}seg_7.m4s?CMCD=bl%3D{index}")).call().is_ok()
        };
        let have_played = std::thread::scope(|scope| {
            let groups =
                tokens.chunks(VIEWERS / AT_ONCE).map(|group| scope.spawn(|| group.iter().enumerate().all(plays)));
            groups.collect::<Vec<_>>().into_iter().all(|group| group.join().unwrap_or(false))
        });
        if !have_played {
            return Err("a viewer did not get the segment".into());
        }
        let each = simulator.usage().origin_requests as f64 / 2.0;
        Ok(Row::new(format!("{model:?}: origin fetches for each variant, 1,000 viewers"), each, "").at_most(1.0))
    };
    [CacheModel::Fastly, CacheModel::Cloudflare].into_iter().map(row).collect()
}
