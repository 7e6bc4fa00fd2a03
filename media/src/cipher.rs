//! HLS's `METHOD=AES-128`: a whole segment in CBC mode, with PKCS #7 padding (RFC 8216, section 4.3.2.4).
//!
//! The padding is done here because `cbc`'s feature for it would change how wasmtime's dependencies are built.

use std::io;

use aes::{Aes128, Block};
use cbc::cipher::{BlockModeDecrypt, BlockModeEncrypt, KeyIvInit};

const BLOCK: u8 = 16;

/// It has no `Debug` form, to keep the key out of messages.
#[derive(Clone, Copy)]
pub struct Cipher {
    pub key: [u8; 16],
    pub iv: u128,
}

impl Cipher {
    pub fn encrypt(&self, mut segment: Vec<u8>) -> Vec<u8> {
        let padding = BLOCK - (segment.len() % usize::from(BLOCK)) as u8;
        segment.extend(std::iter::repeat_n(padding, padding.into()));
        cbc::Encryptor::<Aes128>::new(&self.key.into(), &self.iv.to_be_bytes().into())
            .encrypt_blocks(Block::slice_as_chunks_mut(&mut segment).0);
        segment
    }

    pub fn decrypt(&self, mut segment: Vec<u8>) -> io::Result<Vec<u8>> {
        let (blocks, rest) = Block::slice_as_chunks_mut(&mut segment);
        cbc::Decryptor::<Aes128>::new(&self.key.into(), &self.iv.to_be_bytes().into()).decrypt_blocks(blocks);
        match (rest.is_empty(), segment.last()) {
            (true, Some(&padding @ 1..=BLOCK)) if segment.ends_with(&vec![padding; padding.into()]) => {
                segment.truncate(segment.len() - usize::from(padding));
                Ok(segment)
            }
            _ => Err(io::Error::other("it is cut short, or is not encrypted with its playlist's key")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_comes_back_and_a_cut_segment_does_not() {
        let cipher = Cipher { key: [7; 16], iv: 3 };
        for length in 0..50 {
            let encrypted = cipher.encrypt(vec![0xff; length]);
            assert_eq!(encrypted.len(), (length / 16 + 1) * 16);
            for cut in [1, 16] {
                assert!(cipher.decrypt(encrypted[..encrypted.len() - cut].into()).is_err());
            }
            assert_eq!(cipher.decrypt(encrypted).unwrap(), vec![0xff; length]);
        }
    }
}
