//! The listener's certificate, which follows its files.

use std::path::Path;
use std::sync::{Arc, Mutex};

use catgate_control::{Error, Result, time};
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;
use x509_cert::der::Decode;

use super::listening::TlsFiles;
use crate::base::lock;

pub struct Certificate {
    files: TlsFiles,
    current: Mutex<Loaded>,
}

struct Loaded {
    /// The two files.
    pem: [Vec<u8>; 2],
    key: Arc<CertifiedKey>,
    /// Unix seconds.
    expires: i64,
}

impl Certificate {
    pub fn load(files: &TlsFiles) -> Result<Arc<Self>> {
        Ok(Arc::new(Self { current: Mutex::new(files.parse(files.read()?)?), files: files.clone() }))
    }

    pub fn acceptor(self: &Arc<Self>) -> Result<TlsAcceptor> {
        let builder = rustls::ServerConfig::builder_with_provider(provider().into());
        let builder = builder.with_safe_default_protocol_versions().map_err(|cause| Error::new(cause.to_string()))?;
        let mut config = builder.with_no_client_auth().with_cert_resolver(Arc::<Self>::clone(self));
        config.alpn_protocols = vec![b"http/1.1".into()];
        Ok(Arc::new(config).into())
    }

    /// The two files are seldom replaced at the same instant, so a pair that does not match changes nothing.
    pub fn reload(&self) -> Result<()> {
        let follow = || {
            let pem = self.files.read()?;
            if pem != lock(&self.current).pem {
                let loaded = self.files.parse(pem)?;
                *lock(&self.current) = loaded;
            }
            Ok(())
        };
        follow().map_err(|error: Error| error.context("keeping the last good certificate"))?;
        match self.expires() {
            expires if expires < time::now() => {
                Err(Error::new(format!("the certificate expired at {}", time::show(expires))))
            }
            _ => Ok(()),
        }
    }

    pub fn expires(&self) -> i64 {
        lock(&self.current).expires
    }
}

impl TlsFiles {
    fn read(&self) -> Result<[Vec<u8>; 2]> {
        let read = |path: &Path| std::fs::read(path).map_err(|cause| Error::file("read", path, cause));
        Ok([read(&self.certificate)?, read(&self.key)?])
    }

    fn parse(&self, pem: [Vec<u8>; 2]) -> Result<Loaded> {
        // The parser's own words could quote a line of the key.
        let [chain, key] = pem.each_ref().map(|pem| pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(pem));
        let no_chain = || Error::file("use", &self.certificate, "expected certificates in PEM, the server's own first");
        let chain = CertificateDer::pem_slice_iter(chain)
            .collect::<std::result::Result<Vec<_>, _>>()
            .map_err(|_| no_chain())?;
        let own = chain.first().and_then(|own| x509_cert::Certificate::from_der(own).ok()).ok_or_else(no_chain)?;
        let key = PrivateKeyDer::from_pem_slice(key)
            .map_err(|_| Error::file("use", &self.key, "expected a private key in PEM, with no passphrase"))?;
        let key = CertifiedKey::from_der(chain, key, &provider()).map_err(|cause| match cause {
            rustls::Error::InconsistentKeys(_) => {
                let fault = format!("it is not the key of the first certificate in `{}`", self.certificate.display());
                Error::file("use", &self.key, fault)
            }
            cause => Error::new(format!("cannot use `{}` with its key: {cause}", self.certificate.display())),
        })?;
        let expires = own.tbs_certificate.validity.not_after.to_unix_duration().as_secs().cast_signed();
        Ok(Loaded { pem, key: Arc::new(key), expires })
    }
}

#[expect(deprecated, reason = "aws-lc, which has post-quantum key exchange, takes far longer to build")]
fn provider() -> CryptoProvider {
    ring::default_provider()
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(Arc::clone(&lock(&self.current).key))
    }
}

impl std::fmt::Debug for Certificate {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.files.certificate.fmt(formatter)
    }
}
