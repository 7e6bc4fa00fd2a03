//! Requests to buckets: what is signed, and what a viewer can make of one.

use catgate_core::{Cache, Headers, SigV4Signer};
use catgate_tests::bucket::{self, ACCESS_KEY_ID, REGION, SECRET_ACCESS_KEY};
use catgate_tests::origin::Origin;

use super::rig::{ORIGINS, Rig, answer, route, sas, urls};

fn rig() -> Rig {
    let routes = route("/", &["origin = 'bucket'"]) + &route("/blob/", &["origin = 'blob'"]);
    Rig::new("", &(ORIGINS.replace("query_file", "keep_query = ['v']\nquery_file") + &routes))
}

/// From "Signature Calculations for the Authorization Header" in the S3 API reference.
#[test]
fn aws_examples_get_their_documented_signatures() {
    let signer = SigV4Signer {
        region: REGION,
        service: "s3",
        access_key_id: ACCESS_KEY_ID,
        secret_access_key: SECRET_ACCESS_KEY,
        session_token: None,
    };
    for (query, signature) in [
        ("lifecycle=", "fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543"),
        ("max-keys=2&prefix=J", "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7"),
    ] {
        let mut headers = Headers::default();
        signer.sign_get("examplebucket.s3.amazonaws.com", "/", query, 1_369_353_600_000, &mut headers);
        let expected = format!(
            "AWS4-HMAC-SHA256 Credential={ACCESS_KEY_ID}/20130524/us-east-1/s3/aws4_request, \
             SignedHeaders=host;x-amz-content-sha256;x-amz-date, Signature={signature}"
        );
        assert_eq!(headers.text("authorization"), Some(expected));
    }
}

#[test]
fn curl_signs_an_awkward_name_and_a_session_token_as_the_edge_does() {
    let server = Origin::echo();
    let tables = ORIGINS.replace("https://bucket.example.com", &server.url()) + &route("/", &["origin = 'bucket'"]);
    let served = Rig::new("", &tables).get("/cat/{token}/caf%c3%a9 (1)/a+b=%7e,100%25.ts", &[("range", "bytes=0-9")]);
    let ours = &served.asked[0];
    assert_eq!(ours.url, format!("{}/hls/caf%C3%A9%20%281%29/a%2Bb%3D~%2C100%25.ts", server.url()));

    let mut curl = bucket::curl();
    for name in ["X-Amz-Content-Sha256", "X-Amz-Date", "X-Amz-Security-Token"] {
        curl.args(["-H", &format!("{name}: {}", ours.headers.text(name).unwrap())]);
    }
    assert!(curl.arg(&ours.url).output().unwrap().status.success());
    assert_eq!(ours.headers.text("authorization"), server.take()[0].headers.text("authorization"));
}

#[test]
fn every_request_for_one_object_is_a_get_under_one_cache_key() {
    let rig = rig();
    for (folder, url) in
        [("", "https://bucket.example.com/hls/a%2Bb.ts"), ("/blob", "https://blob.example.com/container/blob/a%2Bb.ts")]
    {
        for (method, file) in [("GET", "a+b.ts"), ("HEAD", "a%2bb.ts"), ("GET", "%61+b.ts?session=1")] {
            let headers = [("range", "bytes=0-1"), ("cta-common-access-token", "{token}")];
            let served = rig.send(method, &format!("{folder}/{file}"), &headers, &|_| answer(200, &[], "file"));
            assert_eq!(served.asked[0].cache, Cache::ByKey(url.into()));
            assert_eq!(served.asked[0].method, if folder.is_empty() { "GET" } else { method });
            assert_eq!(served.body.is_empty(), method == "HEAD");
        }
    }
    let manifest = rig.get("/cat/{token}/live.m3u8", &[]);
    assert!(matches!(&manifest.asked[0].cache, Cache::ByKey(key) if key.ends_with("/live.m3u8")));
}

#[test]
fn a_viewer_cannot_give_a_store_orders() {
    let rig = rig();
    let orders =
        ["list-type=2", "acl", "versionId=1", "response-content-type=text/html", "sig=mine", "comp=list", "V=1"];
    for query in orders {
        assert_eq!(
            urls(&rig.get(&format!("/cat/{{token}}/a.ts?{query}"), &[])),
            ["https://bucket.example.com/hls/a.ts"]
        );
        let served = rig.get(&format!("/cat/{{token}}/blob/a.ts?{query}&v=1;{query}"), &[]);
        let kept = format!("v=1%3B{}", query.replace('=', "%3D").replace('/', "%2F"));
        assert_eq!(urls(&served), [format!("https://blob.example.com/container/blob/a.ts?{kept}&{}", sas())]);
    }
    for folder in ["/", "/?list-type=2", "/vod/", "/vod/a/..", "/blob/"] {
        let served = rig.get(&format!("/cat/{{token}}{folder}"), &[]);
        assert_eq!((served.status, served.asked.len()), (404, 0), "{folder}");
    }
    let xml =
        |headers: &[(&str, &str)]| rig.send("GET", "/cat/{token}/films", &[], &|_| answer(200, headers, "<a/>")).status;
    assert_eq!(xml(&[("content-type", "application/xml")]), 404, "a listing");
    assert_eq!(xml(&[("content-type", "application/xml"), ("etag", "\"1\"")]), 200, "an object");
}
