//! Reads a route file, or a directory of them, from this machine.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use bytes::Bytes;

use crate::config::route_file::{Document, MAX_BYTES, Syntax};

const MAX_FILES: usize = 1000;
const MAX_READS: usize = 5;
/// Kubernetes changes a mounted volume by pointing this link at a new directory.
const CURRENT_VOLUME: &str = "..data";

#[derive(Debug, thiserror::Error)]
pub enum LocalError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{name}: {cause}")]
    Member { name: String, cause: io::Error },
    #[error("the directory has no .json, .yaml or .yml file")]
    NoFiles,
    #[error("the directory has more than {MAX_FILES} route files")]
    TooManyFiles,
    #[error("together, the directory's files are larger than {} MiB", MAX_BYTES >> 20)]
    TooLarge,
    #[error("the directory keeps changing while it is read")]
    Unsettled,
}

/// Blocks.
pub fn read(path: &Path) -> Result<Document, LocalError> {
    if !path.is_dir() {
        return Ok(Document::File(Syntax::of(&path.to_string_lossy()), read_bounded(File::open(path)?)?));
    }
    // Half of an old directory and half of a new one could open a route that neither does.
    let mut earlier = None;
    for _ in 0..MAX_READS {
        let root = resolve(path)?;
        let files = read_directory(&root);
        if resolve(path)? != root {
            continue;
        }
        let found = Document::Directory(files?);
        if earlier.as_ref() == Some(&found) {
            return Ok(found);
        }
        earlier = Some(found);
    }
    Err(LocalError::Unsettled)
}

/// Reads one byte past the limit, which is enough for the parser to name it.
pub fn read_bounded(source: impl Read) -> io::Result<Bytes> {
    let mut bytes = Vec::new();
    source.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes).map(|_| bytes.into())
}

/// The directory that holds the files now, with no link in its path.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let volume = path.join(CURRENT_VOLUME);
    if volume.is_symlink() { volume.canonicalize() } else { path.canonicalize() }
}

fn read_directory(root: &Path) -> Result<BTreeMap<String, Bytes>, LocalError> {
    let (mut files, mut total) = (BTreeMap::new(), 0);
    for entry in fs::read_dir(root)? {
        let entry = entry?;
        let (name, path) = (entry.file_name().to_string_lossy().into_owned(), entry.path());
        if name.starts_with('.') || Syntax::of(&name) == Syntax::Unknown || path.is_dir() {
            continue;
        }
        // Opening a pipe would wait for ever.
        let opened = fs::metadata(&path).and_then(|about| match about.is_file() {
            true => File::open(&path),
            false => Err(io::ErrorKind::InvalidInput.into()),
        });
        // To skip a file would be to drop the rules that guard some paths.
        let bytes = opened.and_then(read_bounded).map_err(|cause| LocalError::Member { name: name.clone(), cause })?;
        total += bytes.len();
        files.insert(name, bytes);
        if total > MAX_BYTES {
            return Err(LocalError::TooLarge);
        }
        if files.len() > MAX_FILES {
            return Err(LocalError::TooManyFiles);
        }
    }
    if files.is_empty() { Err(LocalError::NoFiles) } else { Ok(files) }
}
