use catgate_control::geo::Geo;
use catgate_tests::project::Project;
use serde_json::{Value, json};

/// A value in the MaxMind DB format, of fewer than 29 bytes or members.
fn encode(value: &Value) -> Vec<u8> {
    match value {
        Value::String(text) => [&[0x40 | text.len() as u8], text.as_bytes()].concat(),
        Value::Number(number) => [&[0xc4][..], &(number.as_u64().unwrap() as u32).to_be_bytes()].concat(),
        Value::Bool(flag) => vec![u8::from(*flag), 7],
        Value::Array(items) => [items.len() as u8, 4].into_iter().chain(items.iter().flat_map(encode)).collect(),
        Value::Object(members) => {
            let pairs = members.iter().flat_map(|(key, value)| [encode(&json!(key)), encode(value)].concat());
            [0xe0 | members.len() as u8].into_iter().chain(pairs).collect()
        }
        Value::Null => unreachable!(),
    }
}

/// A database with one record, for 0.0.0.0/1.
fn open(record: &Value) -> Result<Geo, String> {
    let mut metadata =
        encode(&json!({"node_count": 1, "database_type": "test.mmdb", "languages": [], "description": {}}));
    let numbers: [(&str, &[u8]); 5] = [
        ("record_size", &[0xa1, 24]),
        ("ip_version", &[0xa1, 4]),
        ("binary_format_major_version", &[0xa1, 2]),
        ("binary_format_minor_version", &[0xa0]),
        ("build_epoch", &[1, 2, 1]),
    ];
    metadata[0] += numbers.len() as u8;
    metadata.extend(numbers.iter().flat_map(|(key, number)| [&encode(&json!(key))[..], *number].concat()));
    let project = Project::sample();
    project.write(
        "geo.mmdb",
        [&[0, 0, 17, 0, 0, 1][..], &[0; 16], &encode(record), b"\xab\xcd\xefMaxMind.com", &metadata].concat(),
    );
    project.extend_policy("[geo]\ndatabases = ['geo.mmdb']");
    Geo::open(&project.policy().local_geo).map_err(|error| error.to_line())
}

#[test]
fn flat_and_nested_records_give_the_same_facts() {
    for (record, listed, unlisted) in [
        (json!({"country": "SE"}), json!({"country": "SE"}), json!({})),
        (json!({"country_code": "se"}), json!({"country": "SE"}), json!({})),
        (
            json!({"country": "Sweden", "country_code": "SE", "asn": "AS29518"}),
            json!({"country": "SE", "asn": 29518}),
            json!({}),
        ),
        (
            json!({"country": "US", "region_code": "WA", "hosting": ""}),
            json!({"country": "US", "regions": ["WA"]}),
            json!({}),
        ),
        (
            json!({"country": {"iso_code": "US"}, "subdivisions": [{"iso_code": "WA"}], "autonomous_system_number": 209}),
            json!({"country": "US", "regions": ["WA"], "asn": 209}),
            json!({}),
        ),
        (
            json!({"vpn": "true", "tor": "", "is_relay": true}),
            json!({"network": ["vpn", "relay"]}),
            json!({"network": []}),
        ),
    ] {
        let geo = open(&record).unwrap();
        let facts =
            ["89.160.20.112", "216.160.83.56"].map(|address| json!(geo.locate(address.parse().unwrap()).unwrap()));
        assert_eq!(facts, [listed, unlisted], "{record}");
    }
}

#[test]
fn a_database_that_gives_no_usable_fact_is_refused_as_it_loads() {
    for (record, cause) in
        [(json!({"land": "SE"}), "this has `land`"), (json!({"country": "Sweden", "asn": 1}), "as `Sweden`")]
    {
        let error = open(&record).err().unwrap();
        assert!(error.contains("geo.mmdb") && error.contains(cause), "{error}");
    }
}
