//! Getting a token from Vault, and keeping it alive.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use catgate_control::{Error, Result};
use serde_json::{Value, json};

use super::client::{self, Advice, Client};
use crate::credential::Credential;
use crate::failure::{Attempt, Failure, Retry};

const SERVICE_ACCOUNT_TOKEN: &str = "/var/run/secrets/kubernetes.io/serviceaccount/token";
const RENEW: &str = "auth/token/renew-self";

/// Each file is read at each login, since Kubernetes and Vault Agent both replace theirs.
pub(super) enum Login {
    Token(Arc<Credential>),
    TokenFile(PathBuf),
    Kubernetes { path: String, role: String, jwt_file: PathBuf },
}

#[derive(Clone)]
pub(super) struct Session {
    pub token: Arc<Credential>,
    /// With none, Vault does not renew this token.
    due: Option<Instant>,
    /// What a Kubernetes login granted.
    first_lease: Option<Duration>,
}

impl Login {
    pub fn from_environment() -> Result<Self> {
        if let Some(role) = variable("CATGATE_VAULT_ROLE") {
            let mount = variable("CATGATE_VAULT_AUTH_MOUNT").unwrap_or_else(|| "kubernetes".into());
            let path = client::path(["auth", &mount, "login"], "CATGATE_VAULT_AUTH_MOUNT")?;
            let jwt_file = variable("CATGATE_VAULT_JWT_FILE").unwrap_or_else(|| SERVICE_ACCOUNT_TOKEN.into()).into();
            return Ok(Self::Kubernetes { path, role, jwt_file });
        }
        match (variable("CATGATE_VAULT_TOKEN_FILE"), variable("VAULT_TOKEN")) {
            (Some(file), _) => Ok(Self::TokenFile(file.into())),
            (None, Some(_)) => Ok(Self::Token(Arc::new(Credential::from_environment("VAULT_TOKEN")?))),
            (None, None) => Err(Error::new("there is no login for Vault")
                .help("set VAULT_TOKEN or CATGATE_VAULT_TOKEN_FILE, or in Kubernetes CATGATE_VAULT_ROLE")),
        }
    }

    pub fn log_in(&self, client: &Client) -> Attempt<Session> {
        // How long such a token has left is not known, so it is due at once.
        let given = |token| Session { token, due: Some(Instant::now()), first_lease: None };
        let (path, role, jwt_file) = match self {
            Self::Token(token) => return Ok(given(Arc::clone(token))),
            Self::TokenFile(file) => return Ok(given(Arc::new(Credential::read(file)?))),
            Self::Kubernetes { path, role, jwt_file } => (path, role, jwt_file),
        };
        let advice = Advice {
            if_forbidden: "check CATGATE_VAULT_AUTH_MOUNT, and that the role binds this pod's service account and namespace",
            otherwise: "check CATGATE_VAULT_ROLE, and the Kubernetes auth method's configuration",
        };
        let body = json!({ "role": role, "jwt": Credential::read(jwt_file)?.reveal() });
        let granted = client.judge(path, &client.send(path, None, Some(&body))?, &advice)?;
        let token = granted["auth"]["client_token"].as_str().and_then(|token| Credential::new(token).ok());
        let token = token.ok_or_else(|| Failure::passing(format!("Vault's answer for {path} has no token")))?;
        let lease = lease_of(&granted);
        Ok(Session { token: Arc::new(token), due: due_after(lease), first_lease: lease })
    }

    /// The session to go on with: this one, renewed if that is due, or a new one.
    pub fn keep(&self, client: &Client, session: Session) -> Attempt<Session> {
        if session.due.is_none_or(|due| Instant::now() < due) {
            return Ok(session);
        }
        let answer = client.send(RENEW, Some(&session.token), Some(&json!({})))?;
        let lease = match client.judge(RENEW, &answer, &Advice { if_forbidden: "", otherwise: "" }) {
            Ok(renewed) => lease_of(&renewed),
            // A root token cannot be renewed, and needs no renewal. If this one has expired, its next use shows that.
            Err(failure) if failure.retry == Retry::Useless => None,
            Err(failure) => return Err(failure),
        };
        match session.first_lease {
            // Renewals grow shorter as a token nears the longest life that its role allows.
            Some(first) if lease.is_none_or(|lease| lease < first) => self.log_in(client),
            _ => Ok(Session { due: due_after(lease), ..session }),
        }
    }
}

pub(super) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

fn lease_of(answer: &Value) -> Option<Duration> {
    answer["auth"]["lease_duration"].as_u64().filter(|seconds| *seconds > 0).map(Duration::from_secs)
}

/// Early, so that a token outlasts an outage of two thirds of its lease.
fn due_after(lease: Option<Duration>) -> Option<Instant> {
    Instant::now().checked_add(lease? / 3)
}
