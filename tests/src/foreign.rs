//! Issuers whose tokens are not CATs, set up as a user would.

use std::process::Command;

use catgate_core::text::to_base64;
use md5::{Digest, Md5};

use crate::project::Project;

impl Project {
    /// Adds an `[[issuer]]`, and imports `key` from a file with these flags.
    pub fn add_issuer(&self, name: &str, format: &str, settings: &str, key: &str, flags: &[&str]) {
        self.extend_policy(&format!(
            "[[issuer]]\nname = '{name}'\nformat = '{format}'\nkeys = '{name}.jwks.json'\n{settings}"
        ));
        self.import(name, key, flags);
    }

    pub fn import(&self, issuer: &str, key: &str, flags: &[&str]) {
        self.write("imported", key);
        self.run(&[&["keys", "import", "imported", "--issuer", issuer], flags].concat()).ok();
    }

    /// What `openssl` prints for these words, run in the folder.
    pub fn openssl(&self, words: &str) -> Vec<u8> {
        let output = Command::new("openssl").args(words.split(' ')).current_dir(self.path("")).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    }

    /// A private key in PEM, which is also left in `file`. `kind` is `EC`, `ED25519`, or the bits of an RSA key.
    pub fn private_key(&self, file: &str, kind: &str) -> String {
        let algorithm = match kind {
            "EC" => "EC -pkeyopt ec_paramgen_curve:P-256".into(),
            "ED25519" => kind.into(),
            bits => format!("RSA -pkeyopt rsa_keygen_bits:{bits}"),
        };
        self.openssl(&format!("genpkey -algorithm {algorithm} -out {file}"));
        self.read(file)
    }
}

/// The hash of an nginx secure link.
pub fn link_hash(text: &str) -> String {
    to_base64(Md5::digest(text))
}
