//! The settings of an `[[issuer]]` whose `format` is not `cat`.

use catgate_core::config::TokenFormat::{Cat, CloudFront, EdgeAuth, Jwt, SecureLink};
use catgate_core::config::{
    self, Bundle, Carriers, Foreign, ForeignCarriers, Hash, PathSyntax, Requirement, TokenFormat, link,
};
use catgate_core::pattern::PathPattern;
use catgate_core::text::{one_of, quoted};
use toml::Spanned;

use super::compiler::Compiler;
use super::link_template;
use super::settings::{Issuer, Text};
use crate::keys::{Key, Material};
use crate::{Result, input};

/// Bytes. Whoever has one token can try secrets against it at leisure.
const SHORTEST_SOUND_SECRET: usize = 16;
/// The format's own rules give these, or they would let a token steer the edge.
const UNMAPPABLE: [&str; 11] = ["iss", "aud", "exp", "nbf", "iat", "jti", "cti", "catu", "catr", "catif", "catifdata"];

impl Compiler<'_> {
    /// `None` for an issuer of CATs.
    pub fn foreign(&mut self, issuer: &Issuer, keys: &[Key]) -> Result<Option<Box<Foreign>>> {
        self.check_settings_fit(issuer)?;
        let format = issuer.format;
        if format == Cat {
            return Ok(None);
        }
        if keys.is_empty() {
            let help = format!("add one with `catgate keys import FILE --issuer {}`", issuer.name.get_ref());
            return Err(self
                .file
                .mistake(&issuer.keys, format!("the key set has no key for `{format}` tokens"))
                .help(help));
        }
        for key in keys {
            if matches!(&key.material, Material::Shared(secret) if secret.len() < SHORTEST_SOUND_SECRET) {
                self.warn(
                    &issuer.keys,
                    format!("key {} is a short secret, which a viewer may be able to guess", quoted(&key.kid)),
                );
            }
        }
        let grants = issuer.grants.iter().flat_map(|grants| grants.get_ref()).map(|prefix| {
            let pattern = PathPattern::parse_scope(prefix.get_ref());
            pattern.map(String::from).map_err(|refusal| self.file.locate(refusal.into(), prefix))
        });
        let grants: Vec<_> = grants.collect::<Result<_>>()?;
        Ok(Some(Box::new(Foreign {
            format,
            claims: self.mapped_claims(issuer)?,
            renew: issuer.renew.as_ref().is_some_and(|renew| *renew.get_ref()),
            hash: self.hash(issuer)?,
            salt: issuer.salt_file.as_ref().map(|name| self.salt(name)).transpose()?,
            template: if format == SecureLink { self.template(issuer, !grants.is_empty())? } else { Vec::new() },
            grants,
        })))
    }

    /// What takes the whole bundle: their carriers, their keys against all others, and what renewal needs.
    pub fn admit_foreign_issuers(&self, bundle: &mut Bundle) -> Result<()> {
        let mut carriers = ForeignCarriers::default();
        for (issuer, written) in
            bundle.issuers.iter().zip(&self.file.settings.issuer).filter(|(issuer, _)| issuer.foreign.is_some())
        {
            self.add_carriers(written, &bundle.carriers, &mut carriers)?;
            self.check_keys_are_its_own(issuer, written, bundle)?;
            let Some(renew) = written.renew.as_ref().filter(|renew| *renew.get_ref()) else { continue };
            if bundle.renewal_keys.is_empty() {
                let help = "name a file with `edge_keys`, and run `catgate keys new --use renewal`";
                return Err(self
                    .file
                    .mistake(renew, "`renew` needs a renewal key of the edge's own, and there is none")
                    .help(help));
            }
            if bundle.carriers.path.is_empty() && bundle.carriers.cookie.is_empty() {
                return Err(self
                    .file
                    .mistake(renew, "`renew` needs a `path` or a `cookie` under [token], for the new token"));
            }
        }
        bundle.carriers.foreign = (carriers != ForeignCarriers::default()).then(|| Box::new(carriers));
        Ok(())
    }

    /// A setting that a format would ignore is a mistake, since it may have been meant to restrict something.
    fn check_settings_fit(&self, issuer: &Issuer) -> Result<()> {
        fn place<T>(value: &Option<Spanned<T>>) -> Option<Spanned<()>> {
            value.as_ref().map(|value| Spanned::new(value.span(), ()))
        }
        let by_name = |is_set: bool| is_set.then(|| Spanned::new(issuer.name.span(), ()));
        let settings: [(&str, _, &[TokenFormat]); 14] = [
            ("parameter", place(&issuer.parameter), &[Jwt, EdgeAuth, SecureLink]),
            ("expires_parameter", place(&issuer.expires_parameter), &[SecureLink]),
            ("cookie", place(&issuer.cookie), &[Jwt, EdgeAuth]),
            ("algorithm", place(&issuer.algorithm), &[Jwt, EdgeAuth, CloudFront]),
            ("salt_file", place(&issuer.salt_file), &[EdgeAuth]),
            ("template", place(&issuer.template), &[SecureLink]),
            ("grants", place(&issuer.grants), &[Jwt, EdgeAuth, CloudFront, SecureLink]),
            ("claims", place(&issuer.claims), &[Jwt, EdgeAuth]),
            ("renew", place(&issuer.renew), &[Jwt, EdgeAuth, CloudFront, SecureLink]),
            ("audience", place(&issuer.audience), &[Cat, Jwt]),
            ("paths", by_name(issuer.paths != PathSyntax::Prefix), &[Cat]),
            ("claim_labels", place(&issuer.claim_labels), &[Cat]),
            ("unsigned_encrypted", by_name(issuer.unsigned_encrypted), &[Cat]),
            ("private_keys", place(&issuer.private_keys), &[Cat]),
        ];
        for (name, place, formats) in settings {
            if let Some(place) = place.filter(|_| !formats.contains(&issuer.format)) {
                let message =
                    format!("`{name}` is for the `format` {}, and this is `{}`", one_of(formats), issuer.format);
                return Err(self.file.mistake(&place, message));
            }
        }
        if issuer.format == Jwt && issuer.audience.is_none() {
            let help = "add `audience`, with the `aud` of its tokens for video";
            let message = "a `jwt` issuer needs an `audience`, or its tokens for any other purpose would pass";
            return Err(self.file.mistake(&issuer.name, message).help(help));
        }
        Ok(())
    }

    fn mapped_claims(&self, issuer: &Issuer) -> Result<Vec<(String, String)>> {
        let mapped = issuer.claims.iter().flat_map(|claims| claims.get_ref()).map(|(ours, theirs)| {
            let name = match self.name(ours)? {
                name if name == "territories" => "catgeoiso3166".into(),
                name if UNMAPPABLE.contains(&name.as_str()) || name.parse::<i64>().is_ok() => {
                    let help = r#"our name goes on the left and theirs on the right, as in `acct = "user_id"`"#;
                    return Err(self.file.mistake(ours, format!("{} cannot be mapped", quoted(&name))).help(help));
                }
                name => name,
            };
            if issuer.format == EdgeAuth && (name == "paths" || !["id", "data"].contains(&theirs.get_ref().as_str())) {
                return Err(self
                    .file
                    .mistake(theirs, "an EdgeAuth token's `id` or `data` can be mapped, to anything but `paths`"));
            }
            Ok((name, self.name(theirs)?))
        });
        mapped.collect()
    }

    /// A `jwt` issuer's `algorithm` is checked here, and applied where its keys are read.
    fn hash(&self, issuer: &Issuer) -> Result<Option<Hash>> {
        let Some(algorithm) = &issuer.algorithm else { return Ok(None) };
        let hashes = [("sha256", Some(Hash::Sha256)), ("sha1", Some(Hash::Sha1)), ("md5", Some(Hash::Md5))];
        let known = match issuer.format {
            Jwt => &[("RS256", None), ("PS256", None)],
            CloudFront => &hashes[..2],
            _ => &hashes[..],
        };
        let found = known.iter().find(|(name, _)| name.eq_ignore_ascii_case(algorithm.get_ref()));
        found.map(|&(_, hash)| hash).ok_or_else(|| {
            self.file.mistake(algorithm, format!("expected {}", one_of(known.iter().map(|(name, _)| name))))
        })
    }

    fn salt(&mut self, name: &Text) -> Result<config::SecretId> {
        let text = self.read(name, input::read_text)?;
        match text.trim_matches('\n') {
            salt if salt.is_empty() || salt.contains('\n') => {
                Err(self.file.mistake(name, "the file must hold one line"))
            }
            salt => Ok(self.secrets.insert(salt.as_bytes())),
        }
    }

    fn template(&mut self, issuer: &Issuer, has_grants: bool) -> Result<Vec<String>> {
        let place = issuer.template.as_ref().unwrap_or(&issuer.name);
        let text = issuer.template.as_ref().map_or(link_template::USUAL, |template| template.get_ref());
        let expiry = issuer.expires_parameter.as_ref().map_or(ForeignCarriers::LINK.1, |name| name.get_ref());
        let pieces = link_template::parse(text, expiry).map_err(|error| self.file.locate(error, place))?;
        let lacks = |variable| !pieces.iter().any(|piece| piece == variable);
        if lacks(link::EXPIRES) && issuer.require.as_ref().is_none_or(|required| required.contains(&Requirement::Exp)) {
            let error =
                self.file.mistake(place, "the template has no `$secure_link_expires`, so its links never expire");
            return Err(error.help(r#"to take such links, set `require = ["path"]`"#));
        }
        if lacks(link::URI) && !has_grants {
            return Err(self.file.mistake(place, "the template has no `$uri`, so the issuer needs `grants`"));
        }
        if link_template::has_secret_first(&pieces) {
            self.warn(place, "the secret does not come last, which lays MD5 open to length extension".into());
        }
        Ok(pieces)
    }

    fn add_carriers(&self, issuer: &Issuer, own: &Carriers, theirs: &mut ForeignCarriers) -> Result<()> {
        let name = |given: &Option<Text>| given.as_ref().map(|name| self.http_name(name)).transpose();
        let (mut parameter, mut cookie) = (name(&issuer.parameter)?, name(&issuer.cookie)?);
        match issuer.format {
            Jwt => theirs.bearer = true,
            CloudFront => theirs.cloudfront = true,
            EdgeAuth => {
                let name = parameter.get_or_insert_with(|| ForeignCarriers::EDGEAUTH.into());
                cookie.get_or_insert_with(|| name.clone());
            }
            SecureLink => {
                let (hash, expiry) = ForeignCarriers::LINK;
                let link = (
                    parameter.take().unwrap_or(hash.into()),
                    name(&issuer.expires_parameter)?.unwrap_or(expiry.into()),
                );
                if link.0.eq_ignore_ascii_case(&link.1)
                    || [&link.0, &link.1].iter().any(|name| own.query.contains(name))
                {
                    return Err(self
                        .file
                        .mistake(&issuer.name, "a link's two parameters need names that no other token has"));
                }
                theirs.links.extend(Some(link).filter(|link| !theirs.links.contains(link)));
            }
            Cat => {}
        }
        for (name, names) in [(parameter, &mut theirs.query), (cookie, &mut theirs.cookie)] {
            names.extend(name.filter(|name| !names.contains(name)));
        }
        Ok(())
    }

    /// Otherwise what was signed for one format, or under one algorithm, might be made to pass for another.
    fn check_keys_are_its_own(&self, issuer: &config::Issuer, written: &Issuer, bundle: &Bundle) -> Result<()> {
        for (key, other) in issuer.keys.iter().flat_map(|key| bundle.issuers.iter().map(move |other| (key, other))) {
            let is_twin = |twin: &&config::Key| {
                twin.material.identity() == key.material.identity()
                    && (other.name != issuer.name || twin.material != key.material)
            };
            if let Some(twin) = other.keys.iter().find(is_twin) {
                let message = format!(
                    "key {} is the same as key {} of {}, and a key belongs to one issuer, format and algorithm",
                    quoted(&key.kid),
                    quoted(&twin.kid),
                    quoted(&other.name)
                );
                return Err(self.file.mistake(&written.keys, message));
            }
        }
        Ok(())
    }

    fn warn(&mut self, place: &Text, message: String) {
        self.warnings.push(self.file.mistake(place, message).to_line());
    }
}
