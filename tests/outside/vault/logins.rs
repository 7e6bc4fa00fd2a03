//! Each way to log in, and staying logged in.

use std::sync::{Arc, Mutex};

use catgate_core::text::to_base64;
use catgate_tests::origin::{Origin, response};
use catgate_tests::service::eventually;
use serde_json::{Value, json};

use super::server::run;
use super::{Rig, has_fault};

#[test]
fn a_token_is_renewed_and_a_token_file_is_read_again() {
    let rig = Rig::new();
    rig.wrap();
    let token = rig.token("-policy=catgate -period=1h");
    rig.project.write("token", format!("{token}\n"));
    let service = rig.start(&[("CATGATE_VAULT_TOKEN_FILE", "token")]);
    let renewed_at = |token: &str| {
        let known: Value = serde_json::from_str(&rig.vault.run(&format!("token lookup -format=json {token}"))).unwrap();
        known["data"]["last_renewal_time"].as_i64()
    };
    eventually("the token is renewed", || renewed_at(&token).is_some());

    let short = rig.token("-policy=catgate -period=30s");
    rig.project.write("token", &short);
    rig.vault.run(&format!("token revoke {token}"));
    rig.master_key("rotate").ok();
    rig.check_licence(&service);
    eventually("the new token is renewed", || renewed_at(&short).is_some());
    let first = renewed_at(&short);
    eventually("it is renewed again", || {
        std::thread::sleep(std::time::Duration::from_secs(2));
        renewed_at(&short) > first
    });
    assert!(!has_fault(&service));
}

/// Vault does not check the signature itself: it asks the cluster.
fn service_account_token(name: &str, serial: u32) -> String {
    let now = catgate_control::time::now();
    let account = json!({ "namespace": "video", "serviceaccount": { "name": name, "uid": "uid-1" } });
    let claims = json!({ "sub": format!("system:serviceaccount:video:{name}"), "aud": ["vault"], "jti": serial.to_string(),
        "iat": now, "nbf": now, "exp": now + 3600, "kubernetes.io": account });
    [json!({ "alg": "RS256" }).to_string(), claims.to_string(), "signature".into()].map(to_base64).join(".")
}

#[test]
fn a_pod_logs_in_with_its_service_account_and_again_when_its_token_runs_out() {
    let rig = Rig::new();
    rig.wrap();
    // The TokenReview API. With no reviewer's token of its own, Vault presents the pod's.
    let first = service_account_token("catgate", 1);
    let good = Arc::new(Mutex::new(first.clone()));
    let known = Arc::clone(&good);
    let cluster = Origin::new(move |asked| {
        let is_good = asked.headers.text("authorization").is_some_and(|sent| sent.ends_with(&*known.lock().unwrap()));
        if !is_good || asked.target != "/apis/authentication.k8s.io/v1/tokenreviews" {
            return response(
                401,
                &[],
                json!({ "kind": "Status", "apiVersion": "v1", "reason": "Unauthorized", "code": 401 }).to_string(),
            );
        }
        let user = json!({ "username": "system:serviceaccount:video:catgate", "uid": "uid-1" });
        let review =
            json!({ "kind": "TokenReview", "status": { "authenticated": true, "user": user, "audiences": ["vault"] } });
        response(201, &[("content-type", "application/json")], review.to_string())
    });
    rig.vault.run("auth enable -path=cluster kubernetes");
    rig.vault.run(&format!("write auth/cluster/config kubernetes_host={} disable_local_ca_jwt=true", cluster.url()));
    rig.vault.run(
        "write auth/cluster/role/catgate bound_service_account_names=catgate bound_service_account_namespaces=video \
         audience=vault token_policies=catgate token_ttl=6s token_max_ttl=9s",
    );
    let login = |role| {
        [("CATGATE_VAULT_ROLE", role), ("CATGATE_VAULT_AUTH_MOUNT", "cluster"), ("CATGATE_VAULT_JWT_FILE", "jwt")]
    };
    for (role, jwt, words) in [
        ("catgate", service_account_token("catgate", 0), "403"),
        ("catgate", service_account_token("other", 0), "service account"),
        ("absent", first, "CATGATE_VAULT_ROLE"),
    ] {
        rig.project.write("jwt", &jwt);
        let said = run(&mut rig.service(&login(role))).error();
        assert!(said.contains(words) && !said.contains(&jwt), "{said}");
    }

    let service = rig.start(&login("catgate"));
    rig.check_licence(&service);
    // Kubernetes replaces the pod's token, and forgets the old one.
    let next = service_account_token("catgate", 2);
    rig.project.write("jwt", &next);
    good.lock().unwrap().clone_from(&next);
    eventually("it logs in with the new one", || {
        cluster.take().iter().any(|asked| asked.headers.text("authorization").is_some_and(|sent| sent.ends_with(&next)))
    });
    rig.master_key("rotate").ok();
    eventually("all is well", || !has_fault(&service));
    rig.check_licence(&service);
}
