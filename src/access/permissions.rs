//! A caller's permissions.

/// Sorted, without repeats.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Permissions(Box<[String]>);

impl FromIterator<String> for Permissions {
    fn from_iter<I: IntoIterator<Item = String>>(names: I) -> Self {
        let mut names: Vec<String> = names.into_iter().filter(|name| !name.is_empty()).collect();
        names.sort_unstable();
        names.dedup();
        Self(names.into())
    }
}

impl Permissions {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, name: &str) -> bool {
        self.0.binary_search_by(|held| held.as_str().cmp(name)).is_ok()
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    /// The value of `X-Permissions`. A name that a backend would read as another, or as two, is
    /// left out.
    pub fn joined(&self) -> String {
        let sendable =
            self.iter().filter(|name| name.trim() == *name && !name.contains(|c: char| c == ',' || c.is_control()));
        sendable.collect::<Vec<_>>().join(",")
    }
}
