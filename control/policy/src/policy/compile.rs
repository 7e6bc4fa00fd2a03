//! From a policy file to a compiled policy, one table after another.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use catgate_core::config::{self, Bundle, Fallback, Secrets};

use super::compiled::Policy;
use super::compiler::Compiler;
use super::file::PolicyFile;
use super::key_tables::choose_key_tables;
use crate::keys::KeyUse;
use crate::sources::Sources;
use crate::{Error, Result};

impl Policy {
    pub fn load(path: &Path) -> Result<Self> {
        Self::load_noting(path, &mut Sources::default())
    }

    /// Also notes each file on the way, so that the fix for a failure can be noticed too.
    pub fn load_noting(path: &Path, sources: &mut Sources) -> Result<Self> {
        sources.note(path);
        compile(&PolicyFile::read(path)?, sources)
    }
}

fn compile(file: &PolicyFile, sources: &mut Sources) -> Result<Policy> {
    let settings = &file.settings;
    let mut compiler = Compiler {
        file,
        sources,
        secrets: Secrets::default(),
        data: BTreeMap::new(),
        rights: BTreeMap::new(),
        route_titles: BTreeMap::new(),
        warnings: Vec::new(),
    };
    let cdn_id = compiler.name(&settings.cdn_id)?;
    let origins = compiler.origins()?;
    let carriers = compiler.carriers(&settings.token)?;
    let routes = compiler.routes(&carriers)?;
    compiler.warnings.extend(routes.iter().flat_map(super::heights::warnings));
    // The edge is given only the secrets that it has a use for.
    let is_marked = routes.iter().any(|route| route.watermark.is_some());
    let mut keys_if = |needed, key_use| if needed { compiler.edge_keys(key_use) } else { Ok(Vec::new()) };
    let (watermark_keys, pattern_keys) = (keys_if(is_marked, KeyUse::Watermark)?, keys_if(is_marked, KeyUse::Pattern)?);
    let renewal_keys = compiler.edge_keys(KeyUse::Renewal)?;
    if is_marked && watermark_keys.is_empty() {
        file.edge_key_ring(KeyUse::Watermark).map_err(|error| error.context("a route is marked"))?;
        return Err(Error::new("a route is marked, and `edge_keys` has no watermark key")
            .help("make one with `catgate keys new --use watermark`"));
    }
    let feed = file.feed()?;
    let mut bundle = Bundle {
        v: config::VERSION,
        origin: origins.default,
        origin_auth: origins.default_auth,
        origins: origins.named,
        shield: settings.shield.as_ref().map(|shield| compiler.shield(shield)).transpose()?,
        mode: settings.mode,
        opens_private_origins: settings.danger_observe_opens_private_origins,
        client: settings.client.as_ref().map(|client| compiler.client(client)).transpose()?.unwrap_or_default(),
        routes,
        cors: compiler.cors()?,
        manifests: compiler.manifests()?,
        renewal: compiler.renewal(&renewal_keys)?,
        geo: compiler.geo_service()?,
        revocation: catgate_core::config::RevocationSettings { on_stale: feed.on_stale },
        outlives_store: settings.store.use_deployed_bundle,
        renewal_keys,
        watermark_keys,
        pattern_keys,
        issuers: compiler.issuers(&cdn_id)?,
        carriers,
        cdn_id,
    };
    super::hosts::check(&bundle)?;
    compiler.warnings.extend(super::mode::warnings(&bundle));
    compiler.admit_foreign_issuers(&mut bundle)?;
    // Only on request: a module that is already deployed may not know of tables, and would refuse the bundle.
    choose_key_tables(&mut bundle, |issuer, _| settings.issuer[issuer].key_tables);
    let key_rings = file.key_rings();
    let denying = settings.issuer.iter().filter(|issuer| issuer.spanning_paths == Some(Fallback::Deny));
    let local_geo = compiler.local_geo()?;
    let edge_keys = settings.edge_keys.iter().map(|name| file.resolve(name.get_ref()));
    let sources = compiler.sources.paths().map(PathBuf::from).chain(edge_keys).collect();
    Ok(Policy {
        bundle,
        secrets: compiler.secrets,
        data: compiler.data,
        feed,
        origin_folders: origins.folders,
        local_geo,
        key_rings,
        route_titles: compiler.route_titles,
        denies_spanning_paths: denying.map(|issuer| issuer.name.get_ref().clone()).collect(),
        sources,
        warnings: compiler.warnings,
    })
}
