//! A copy of a request's fields, kept in case it has to be sent or checked again.

use http::{HeaderMap, HeaderName, HeaderValue};

const MAX_BYTES: usize = 4 << 10;
const ORDINARY: u8 = b'\n';
/// Ends a value that HTTP/2 must not put in its compression table.
const SENSITIVE: u8 = b'\r';

/// One `name:value` after another, each ended by a byte that no value holds. Few requests are sent twice, and
/// this is cheaper to make and to drop than a clone of the map, which counts a reference for every field.
pub struct PackedHeaders(Vec<u8>);

impl PackedHeaders {
    /// `None` for large fields, which a clone shares and this would hold twice.
    pub fn pack(headers: &HeaderMap) -> Option<Self> {
        let size = packed_size(headers);
        (size <= MAX_BYTES).then(|| Self::with_size(headers, size))
    }

    /// For a copy that must not keep the buffer alive from which the fields were read.
    pub fn pack_any(headers: &HeaderMap) -> Self {
        Self::with_size(headers, packed_size(headers))
    }

    fn with_size(headers: &HeaderMap, size: usize) -> Self {
        let mut packed = Vec::with_capacity(size);
        for (name, value) in headers {
            packed.extend_from_slice(name.as_ref());
            packed.push(b':');
            packed.extend_from_slice(value.as_bytes());
            packed.push(if value.is_sensitive() { SENSITIVE } else { ORDINARY });
        }
        Self(packed)
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }

    /// All the fields or none, so that a request never goes on without one.
    pub fn unpack(&self) -> Option<HeaderMap> {
        let mut headers = HeaderMap::new();
        for field in self.0.split_inclusive(|&byte| byte == ORDINARY || byte == SENSITIVE) {
            let (&end, field) = field.split_last()?;
            let colon = memchr::memchr(b':', field)?;
            let mut value = HeaderValue::from_bytes(&field[colon + 1..]).ok()?;
            value.set_sensitive(end == SENSITIVE);
            headers.try_append(HeaderName::from_bytes(&field[..colon]).ok()?, value).ok()?;
        }
        Some(headers)
    }
}

fn packed_size(headers: &HeaderMap) -> usize {
    headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 2).sum()
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;

    fn listed(headers: &HeaderMap) -> Vec<(&HeaderName, &HeaderValue, bool)> {
        headers.iter().map(|(name, value)| (name, value, value.is_sensitive())).collect()
    }

    proptest! {
        #[test]
        fn every_field_comes_back_as_it_was(
            fields in vec(("host|cookie|[a-z0-9!#$%&'*+.^_`|~-]{1,80}", vec(any::<u8>(), 0..40), any::<bool>()), 0..12)
        ) {
            let mut headers = HeaderMap::new();
            for (name, mut bytes, is_sensitive) in fields {
                bytes.retain(|&byte| HeaderValue::from_bytes(&[byte]).is_ok());
                let mut value = HeaderValue::from_bytes(&bytes).unwrap();
                value.set_sensitive(is_sensitive);
                headers.append(HeaderName::try_from(name).unwrap(), value);
            }
            let unpacked = PackedHeaders::pack(&headers).unwrap().unpack().unwrap();
            prop_assert_eq!(listed(&unpacked), listed(&headers));
        }
    }
}
