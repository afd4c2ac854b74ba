//! Reads `rewrite`.

use super::defaults::Layers;
use super::reader::Reader;
use crate::config::model::{Rewrite, Segment};

/// With an empty `pattern`, only the syntax is checked.
pub fn read(reader: &mut Reader, layers: Layers, pattern: &str, segments: &[Segment]) -> Option<Rewrite> {
    let merged = layers.merged();
    let node = merged.rewrite.node?;
    // One in `defaults` only says what the other rules forward.
    if let Some(prefix) = layers.own().strip_prefix.node.and(merged.strip_prefix.node) {
        reader.report(prefix, "`rewrite` gives the whole path, so `strip_prefix` has no effect; keep one of them");
    }
    let written = reader.text(node, "a path such as `/v2/accounts/{id}`")?;
    if pattern.is_empty() {
        return reader.accept(node, Rewrite::parse_segments(written)).and(None);
    }
    reader.accept(node, Rewrite::parse(written, pattern, segments))
}
