//! The hash that keeps a caller on one side of a split, and on one address of a backend.

/// The same on every instance and in every release, which no library hasher promises: FNV-1a,
/// then mixed so that the high bits depend on the last byte.
pub fn stable_hash(bytes: impl AsRef<[u8]>) -> u64 {
    let hash = bytes
        .as_ref()
        .iter()
        .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3));
    [0xff51_afd7_ed55_8ccd, 0xc4ce_b9fe_1a85_ec53]
        .iter()
        .fold(hash, |hash, factor| (hash ^ hash >> 33).wrapping_mul(*factor))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Other values would move callers between backends at an upgrade.
    #[test]
    fn the_values_never_change() {
        assert_eq!(stable_hash(""), 0xefd0_1f60_cd71_2696);
        assert_eq!(stable_hash("rbac:u1:acme"), 0x0a4d_5fd4_724e_b164);
        assert_eq!(stable_hash("203.0.113.7"), 0x987c_7c19_6fa8_64d2);
    }
}
