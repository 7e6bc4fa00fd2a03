//! Setting a platform up for several origins.

use catgate_control::deploy::Target;
use catgate_tests::client;
use catgate_tests::edge::Edge;

use super::rig::{ORIGINS, project, route};

fn on(names: &[&str]) -> String {
    ORIGINS.to_owned()
        + &names.iter().map(|name| route(&format!("/{name}/"), &[&format!("origin = '{name}'")])).collect::<String>()
}

#[test]
fn fastly_gets_a_backend_for_each_and_spin_an_allowed_host() {
    let project = project("", &on(&["plain", "web"]).replace("web.example.com", "web.example.com:8443"));
    let keys = |table: &toml::Value| table.as_table().unwrap().keys().cloned().collect::<Vec<_>>();
    let manifest = |name| project.read(name).parse::<toml::Table>().unwrap();
    let printed = project.build("fastly").ok();
    assert_eq!(
        keys(&manifest("fastly/fastly.toml")["setup"]["backends"]),
        ["origin", "origin_plain"],
        "TLS only on 443"
    );
    let command = "--name origin_web --address web.example.com --port 8443 --override-host 'web.example.com:8443' \
                   --first-byte-timeout 25000 --use-ssl --ssl-sni-hostname web.example.com --ssl-cert-hostname web.example.com";
    assert!(printed.contains(command) && printed.contains("--name origin_plain"), "{printed}");
    project.build("spin").ok();
    let sites = ["https://origin.example.com", "https://plain.example.com", "https://web.example.com:8443"];
    assert_eq!(manifest("spin/spin.toml")["component"]["catgate"]["allowed_outbound_hosts"], sites.to_vec().into());

    project.write("policy.toml", project.read("policy.toml").replace("origin = 'plain'", ""));
    project.build("fastly").ok();
    assert_eq!(keys(&manifest("fastly/fastly.toml")["local_server"]["backends"]), ["origin", "origin_web"]);
}

#[test]
fn publishing_waits_for_a_redeploy_only_where_the_platform_needs_one() {
    let bundle = |tables: String| project("", &tables).policy().bundle;
    let deployed = bundle(on(&["plain"]));
    for (tables, needs) in [
        (on(&["plain"]).replace("plain.example.com", "plain.example.com/moved"), [false, false, false]),
        (on(&["plain", "web"]).replace("web.example.com", "plain.example.com"), [true, false, false]),
        (on(&["plain", "web"]), [true, true, false]),
    ] {
        let refusals = [Target::Fastly, Target::Spin, Target::Workers]
            .map(|target| target.check_reach(&deployed, &bundle(tables.clone())));
        assert_eq!(refusals.each_ref().map(Result::is_err), needs, "{tables}");
    }
}

#[test]
fn the_simulator_serves_each_origins_folder() {
    let routes =
        ["one", "two"].map(|name| route("/", &[&format!("host = '{name}.test'\norigin = '{name}'\npublic = true")]));
    let project = project("", &format!("[origins]\none.url = 'first'\ntwo.url = 'second'\n{}", routes.concat()));
    project.write("first/a.ts", "first");
    project.write("second/a.ts", "second");
    let edge = Edge::watching(&project);
    let bodies =
        ["one.test", "two.test"].map(|host| client::send(edge.address, "GET", "/a.ts", &[("host", host)]).text());
    assert_eq!(bodies, ["first", "second"]);
    assert!(project.run(&["check", "https://two.test/a.ts"]).ok().contains("The origin `two` is asked for /a.ts"));
    assert!(project.build("fastly").error().contains("a folder as its origin"));
}
