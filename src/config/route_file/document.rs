//! The routes as they were read: one file, or the files of a directory.

use std::collections::BTreeMap;

use aws_lc_rs::digest::{SHA256, digest};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::text;

#[derive(Clone, PartialEq)]
pub enum Document {
    File(Syntax, Bytes),
    /// By name.
    Directory(BTreeMap<String, Bytes>),
}

/// What a file's name says of its content.
#[derive(Clone, Copy, PartialEq)]
pub enum Syntax {
    Json,
    /// JSON with comments is taken too.
    Yaml,
    /// How the text opens tells which.
    Unknown,
}

impl Syntax {
    pub fn of(name: &str) -> Self {
        match name.rsplit_once('.').map(|(_, extension)| extension.to_ascii_lowercase()).as_deref() {
            Some("json") => Self::Json,
            Some("yaml" | "yml") => Self::Yaml,
            _ => Self::Unknown,
        }
    }
}

/// A directory as one value. No route file has this key, so the two are never confused.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredDirectory {
    #[serde(rename = "$files")]
    files: BTreeMap<String, String>,
}

impl Document {
    pub fn json(bytes: &[u8]) -> Self {
        Self::File(Syntax::Json, Bytes::copy_from_slice(bytes))
    }

    /// For a document that has loaded. A file is stored as it is.
    pub fn to_stored(&self) -> Bytes {
        match self {
            Self::File(_, bytes) => bytes.clone(),
            Self::Directory(files) => {
                let texts = files.iter().map(|(name, bytes)| (name.clone(), text::decode(bytes).unwrap_or_default()));
                serde_json::to_vec(&StoredDirectory { files: texts.collect() }).unwrap_or_default().into()
            }
        }
    }

    /// The SHA-256 of what is stored, in hex. For one file, `sha256sum` gives the same.
    pub fn hash(&self) -> String {
        hex::encode(digest(&SHA256, &self.to_stored()))
    }

    pub fn from_stored(bytes: Vec<u8>) -> Self {
        match serde_json::from_slice::<StoredDirectory>(&bytes) {
            Ok(stored) => Self::Directory(stored.files.into_iter().map(|(name, text)| (name, text.into())).collect()),
            Err(_) => Self::File(Syntax::Yaml, bytes.into()),
        }
    }
}
