//! The Worker that ships, under workerd, beside one that checks nothing.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use catgate_control::files::{self, Access};
use catgate_core::BUNDLE_ENTRY;

use super::group::Group;
use crate::base::Result;
use crate::fixture::{Fixture, SEGMENT, VIEWER_HEADERS};
use crate::row::{Row, show};
use crate::spin::BODY_BYTES;
use crate::timing::{Subject, interleaved, timed, with_tokens};

pub const GROUP: Group = Group {
    name: "worker",
    title: "The Worker under workerd",
    method: "\
The Worker that ships and a pass-through Worker run in one workerd, as do the origin and the store. A client on one
loopback connection asks each for a segment of 1,000 bytes. Each figure is the time that the edge adds to a request,
its log line included, on an isolate that has verified 300 tokens already. There is no location cache, and no large data.",
    run,
};

const TURNS: usize = 40;
const RUNS: usize = 15;
const WARM_UP: usize = 300;

fn run() -> Result<Vec<Row>> {
    let fixture = Fixture::new()?;
    let (_workerd, [edge, bare]) = start(&fixture)?;
    let seen = fixture.token(&fixture.es256)?;
    let [bare, new, seen, hs256] = interleaved(
        TURNS,
        RUNS,
        [
            viewers(bare, || Ok(seen.clone()))?,
            viewers(edge, || fixture.token(&fixture.es256))?,
            viewers(edge, || Ok(seen.clone()))?,
            viewers(edge, || fixture.token(&fixture.hs256))?,
        ],
    )?;
    let added = |name, time: std::time::Duration| {
        Row::micros(name, time.saturating_sub(bare)).detail(format!("{} against {}", show(time), show(bare)))
    };
    Ok(vec![added("Worker: new ES256 token", new), added("Worker: token seen", seen), added("Worker: HS256", hs256)])
}

fn viewers<'a>(port: u64, token: impl FnMut() -> Result<String> + 'a) -> Result<Subject<'a>> {
    let client: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    let mut subject = with_tokens(token, move |token| {
        let request = client.get(format!("http://127.0.0.1:{port}/cat/{token}{SEGMENT}"));
        let request = VIEWER_HEADERS.iter().fold(request, |request, &(name, value)| request.header(name, value));
        let (body, time) = timed(|| Ok(request.call()?.body_mut().read_to_vec()?))?;
        if body.len() == BODY_BYTES { Ok(time) } else { Err(format!("got {} bytes", body.len()).into()) }
    });
    subject(WARM_UP).map(|_| subject)
}

struct Workerd(Child);

impl Drop for Workerd {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// Returns the ports of the edge and of the pass-through Worker.
fn start(fixture: &Fixture) -> Result<(Workerd, [u64; 2])> {
    let folder = fixture.path("workerd");
    write_folder(fixture, &folder)?;
    let mut command = Command::new(program()?);
    command.args(["serve", "bench.capnp", "--control-fd", "1"]).current_dir(folder).stdout(Stdio::piped());
    let mut workerd = Workerd(command.spawn()?);
    let mut output = BufReader::new(workerd.0.stdout.take().ok_or("workerd has no output")?);
    let mut ports = [0; 2];
    for line in (&mut output).lines().take(2) {
        let event: serde_json::Value = serde_json::from_str(&line?)?;
        ports[usize::from(event["socket"] == "bare")] = event["port"].as_u64().ok_or("workerd named no port")?;
    }
    std::thread::spawn(move || std::io::copy(&mut output, &mut std::io::sink()));
    if ports.contains(&0) { Err("workerd did not start".into()) } else { Ok((workerd, ports)) }
}

fn program() -> Result<PathBuf> {
    let tools = PathBuf::from(std::env::var_os("CATGATE_TOOLS").ok_or("run this group with `make bench`")?);
    let packages = tools.join("node-hosts/node_modules/@cloudflare").read_dir()?.flatten();
    let program = packages.map(|package| package.path().join("bin/workerd")).find(|path| path.is_file());
    Ok(program.ok_or("workerd is not installed")?)
}

fn write_folder(fixture: &Fixture, folder: &Path) -> Result<()> {
    let write = |name: &str, content: &[u8]| files::replace(&folder.join(name), content, Access::Public);
    let deployed = [("deployed.js", include_bytes!("../../../../edge/workers/deployed.js").as_slice())];
    let mut modules = String::new();
    for &(name, content) in catgate_modules::WORKER.iter().chain(&deployed) {
        write(name, content)?;
        let kind = [(".js", "esModule"), (".wasm", "wasm")].into_iter().find(|(ending, _)| name.ends_with(ending));
        modules.extend(kind.map(|(_, kind)| format!("(name = \"{name}\", {kind} = embed \"{name}\"),")));
    }
    write("bundle", fixture.policy.bundle_json().as_bytes())?;
    write("secrets", fixture.policy.secrets_json().as_bytes())?;

    let manifest = include_str!("../../../../edge/workers/wrangler.toml");
    let date = manifest.lines().find_map(|line| line.strip_prefix("compatibility_date = ")).ok_or("no date")?;
    let small = |name: &str, answer: &str, rest: &str| {
        let script = format!("export default {{ fetch: (request, env) => {answer} }};");
        format!(
            r#"(name = "{name}", worker = (compatibilityDate = {date}, modules = [(name = "main", esModule = "{script}")], {rest})),"#
        )
    };
    let origin = &fixture.policy.bundle.origin;
    let services = [
        small("bare", &format!("fetch('{origin}' + new URL(request.url).pathname)"), r#"globalOutbound = "origin""#),
        small(
            "origin",
            &format!("new Response(new Uint8Array({BODY_BYTES}), {{ headers: {{ 'content-type': 'video/mp4' }} }})"),
            "",
        ),
        small(
            "store",
            &format!(
                "new URL(request.url).pathname === '/{BUNDLE_ENTRY}' ? new Response(env.BUNDLE) : new Response(null, {{ status: 404 }})"
            ),
            r#"bindings = [(name = "BUNDLE", text = embed "bundle")]"#,
        ),
    ];
    let config = format!(
        r#"using Workerd = import "/workerd/workerd.capnp";
        const config :Workerd.Config = (
          services = [
            (name = "edge", worker = (
              compatibilityDate = {date}, modules = [{modules}], globalOutbound = "origin",
              bindings = [(name = "CATGATE", kvNamespace = "store"), (name = "CATGATE_SECRETS", text = embed "secrets")],
            )),
            {}
          ],
          sockets = [
            (name = "edge", address = "127.0.0.1:0", http = (), service = "edge"),
            (name = "bare", address = "127.0.0.1:0", http = (), service = "bare"),
          ],
        );"#,
        services.concat()
    );
    Ok(write("bench.capnp", config.as_bytes())?)
}
