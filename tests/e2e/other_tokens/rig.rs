//! A folder from `catgate init` with an issuer of each format, and a way to sign anything for each.

use catgate_control::keys::{Key, Material};
use catgate_control::time;
use catgate_core::Edge;
use catgate_core::config::Algorithm;
use catgate_core::text::to_base64;
use catgate_tests::foreign::link_hash;
use catgate_tests::native::{Native, Served};
use catgate_tests::project::Project;
use serde_json::{Value, json};

pub const SITE: &str = "https://cdn.example.com";
pub const AKAMAI_KEY: &[u8] = b"sixteen byte key";
pub const LINK_SECRET: &str = "enigma";
pub const LOGIN_SECRET: &str = "the login's secret, of more than thirty-two bytes";

pub struct Rig {
    pub project: Project,
    pub core: Edge,
    pub now: i64,
    pub aws: Key,
}

pub fn mac(secret: &[u8], message: &str) -> Vec<u8> {
    Key { kid: String::new(), material: Material::Shared(secret.into()), nbf: None, exp: None }
        .sign(message.as_bytes())
        .unwrap()
}

pub fn jws(header: &Value, claims: &Value, secret: &[u8]) -> String {
    let signed = format!("{}.{}", to_base64(header.to_string()), to_base64(claims.to_string()));
    format!("{signed}.{}", to_base64(mac(secret, &signed)))
}

/// `unsent` is what is signed after the fields.
pub fn edgeauth(fields: &str, unsent: &str) -> String {
    format!("{fields}~hmac={}", hex::encode(mac(AKAMAI_KEY, &format!("{fields}{unsent}"))))
}

pub fn aws_base64(bytes: impl AsRef<[u8]>) -> String {
    let text = to_base64(bytes).replace('_', "~");
    text.clone() + &"_".repeat(text.len().next_multiple_of(4) - text.len())
}

impl Rig {
    /// `each` goes into every issuer's table, and `rest` at the end of the policy, which is inside the login's.
    pub fn new(each: &str, rest: &str) -> Self {
        let (project, aws) = (Project::sample(), Key::generate("K1", Algorithm::Es256).unwrap());
        project.add_issuer("akamai", "edgeauth", each, &hex::encode(AKAMAI_KEY), &[]);
        project.add_issuer("aws", "cloudfront", each, &aws.public_jwk().unwrap().to_string(), &[]);
        project.add_issuer(
            "links",
            "secure_link",
            &format!("template = '$uri$secure_link_expires $secret'\n{each}"),
            LINK_SECRET,
            &[],
        );
        project.add_issuer("login", "jwt", &format!("audience = 'video'\n{each}"), LOGIN_SECRET, &["--kid", "login"]);
        project.extend_policy(rest);
        Self { core: project.core(), project, now: time::now(), aws }
    }

    pub fn exp(&self) -> i64 {
        self.now + 60
    }

    pub fn get(&self, target: &str, headers: &[(&str, &str)]) -> Served {
        Native::default().get(&self.core, self.now, target, headers)
    }

    pub fn reason(&self, path: &str, query: &str) -> String {
        self.get(&format!("{path}?{query}"), &[]).reason()
    }

    // Each of these gives a query.

    pub fn acl(&self, acl: &str) -> String {
        format!("__token__={}", edgeauth(&format!("exp={}~acl={acl}", self.exp()), ""))
    }

    pub fn akamai_url(&self, path: &str) -> String {
        format!("__token__={}", edgeauth(&format!("exp={}", self.exp()), &format!("~url={path}")))
    }

    pub fn link(&self, path: &str) -> String {
        format!("md5={}&expires={}", link_hash(&format!("{path}{} {LINK_SECRET}", self.exp())), self.exp())
    }

    pub fn statement(&self, resource: &str) -> String {
        format!(
            r#"{{"Statement":[{{"Resource":"{resource}","Condition":{{"DateLessThan":{{"AWS:EpochTime":{}}}}}}}]}}"#,
            self.exp()
        )
    }

    pub fn canned(&self, url: &str) -> String {
        format!("Expires={}&{}", self.exp(), self.aws_signature(&self.statement(url)))
    }

    pub fn custom(&self, policy: &str) -> String {
        format!("Policy={}&{}", aws_base64(policy), self.aws_signature(policy))
    }

    fn aws_signature(&self, policy: &str) -> String {
        let signature = p256::ecdsa::Signature::from_slice(&self.aws.sign(policy.as_bytes()).unwrap()).unwrap();
        format!("Signature={}&Key-Pair-Id=K1&Hash-Algorithm=SHA256", aws_base64(signature.to_der()))
    }

    /// A login's usual claims, with these changes. `null` takes one out.
    pub fn jwt(&self, changes: Value) -> String {
        let mut claims =
            json!({ "iss": "login", "aud": "video", "sub": "alice", "exp": self.exp() }).as_object().unwrap().clone();
        claims.extend(changes.as_object().unwrap().clone());
        claims.retain(|_, value| !value.is_null());
        jws(&json!({ "alg": "HS256", "typ": "JWT" }), &claims.into(), LOGIN_SECRET.as_bytes())
    }

    /// A token of each kind that is for one file.
    pub fn for_file(&self, path: &str) -> [String; 5] {
        let url = format!("{SITE}{path}");
        [self.akamai_url(path), self.acl(path), self.link(path), self.canned(&url), self.custom(&self.statement(&url))]
    }

    /// A token of each kind that is for a folder.
    pub fn for_folder(&self, folder: &str) -> [String; 3] {
        let policy = self.statement(&format!("{SITE}{folder}*"));
        [
            self.acl(&format!("{folder}*")),
            self.custom(&policy),
            format!("CAT={}", self.jwt(json!({ "paths": [folder] }))),
        ]
    }
}
