//! Stands for a token in this process's caches.

use std::sync::LazyLock;

use aws_lc_rs::aead::{AES_128_GCM_SIV, Aad, LessSafeKey, Nonce, UnboundKey};

use crate::envelope::ErrorKind;

/// Random for each process. Neither it nor a fingerprint ever leaves the process.
static KEY: LazyLock<Option<LessSafeKey>> = LazyLock::new(|| {
    let mut secret = [0; 16];
    // From the kernel: aws-lc's generator takes about 40 ms to seed itself, and the first token would wait for that.
    getrandom::fill(&mut secret).ok()?;
    UnboundKey::new(&AES_128_GCM_SIV, &secret).ok().map(LessSafeKey::new)
});

/// A message authentication code, so nobody can make a second text with a token's fingerprint, and the time that a
/// comparison takes says nothing about the token. It is faster than SHA-256, by far where the processor lacks that.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Fingerprint([u8; 16]);

impl Fingerprint {
    pub fn of(token: &str) -> Result<Self, ErrorKind> {
        // With one nonce, AES-GCM-SIV reveals only which texts are equal (RFC 8452), which is what is wanted here.
        let nonce = Nonce::assume_unique_for_key([0; 12]);
        let tag = KEY.as_ref().and_then(|key| key.seal_in_place_separate_tag(nonce, Aad::from(token), &mut []).ok());
        tag.and_then(|tag| tag.as_ref().try_into().ok()).map(Self).ok_or(ErrorKind::Internal)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_byte_and_the_length_count() {
        let token = "a".repeat(700);
        let changed = (0..token.len()).map(|at| format!("{}b{}", &token[..at], &token[at + 1..]));
        let cut = (0..=token.len()).map(|length| token[..length].to_owned());
        let texts: Vec<_> = changed.chain(cut).chain([format!("{token}\0")]).collect();
        let distinct: HashSet<_> = texts.iter().chain(&texts).map(|text| Fingerprint::of(text).unwrap()).collect();
        assert_eq!(distinct.len(), texts.len());
    }
}
