//! A route file made ready to decide requests, and the rule that each path falls under.

use http::Method;

use super::conditions::path_parts;
use super::{angle_parameters, rewrite_safety};
use crate::config::model::{PathCase, RouteFile, Rule, Segment};
use crate::envelope::{ErrorKind, Refusal};
use crate::routing::{Table, path, readings, samples};

#[derive(Debug)]
pub struct RuleSet {
    pub file: RouteFile,
    pub table: Table,
    /// One of each method that the rules treat differently.
    pub methods: Vec<Method>,
    /// `None` if the file says that its backends mind letter case.
    ignoring_case: Option<Table>,
    /// `None` unless a rule has a `rewrite`.
    pub by_forwarded_path: Option<Table>,
    /// Of the rules with `cache`, ignoring letter case. `None` if there is none.
    cached: Option<Table>,
    /// Whether a path in lower case can match another rule once case is ignored.
    has_letter_case: bool,
}

impl RuleSet {
    pub fn new(mut file: RouteFile) -> Self {
        angle_parameters::settle(&mut file.rules);
        let mut segments = file.rules.iter().flat_map(|rule| &rule.segments);
        let has_rewrite = file.rules.iter().any(|rule| rule.rewrite.is_some());
        let cached = || file.rules.iter().filter(|rule| rule.cache.is_some());
        Self {
            cached: cached().next().map(|_| Table::ignoring_case(cached())),
            table: Table::new(&file.rules),
            methods: samples::methods(file.rules.iter()),
            ignoring_case: (file.path_case == PathCase::Insensitive).then(|| Table::ignoring_case(&file.rules)),
            by_forwarded_path: has_rewrite.then(|| Table::by_forwarded_path(&file.rules)),
            has_letter_case: segments.any(has_letter_case),
            file,
        }
    }

    /// The rule for a path as the client sent it, without its query. A path that a backend could
    /// read as one with other requirements is refused.
    pub fn find(&self, method: &str, raw_path: &str) -> Result<&Rule, Refusal> {
        if !raw_path.starts_with('/') {
            return Err(ErrorKind::InvalidPath.into());
        }
        let found = self.best(method, raw_path);
        let is_safe = if path::is_plain(raw_path) {
            let is_lower_case = !self.has_letter_case && !path::has_letter_case(raw_path.as_bytes());
            is_lower_case || found.is_none_or(|rule| self.covers_other_cases(rule, method, raw_path))
        } else if path::has_dot_segment(raw_path) {
            return Err(Refusal::new(ErrorKind::InvalidPath, "The path has a `.` or `..` segment."));
        } else {
            self.has_one_meaning(found, method, raw_path)
        };
        if !is_safe {
            return Err(ambiguous());
        }
        let rule = found.ok_or(ErrorKind::RouteNotFound)?;
        if let Some(rewrite) = &rule.rewrite {
            rewrite_safety::check(self, rule, rewrite, method, raw_path)?;
        }
        Ok(rule)
    }

    /// The most specific rule, whether or not the path is safe.
    pub fn best(&self, method: &str, raw_path: &str) -> Option<&Rule> {
        self.file.rules.get(self.table.best(method, raw_path)?)
    }

    /// The table by which a path in another letter case, or with blanks after its segments, is held to a rule.
    pub fn table_of_respelled(&self) -> &Table {
        self.ignoring_case.as_ref().unwrap_or(&self.table)
    }

    /// Whether path safety lets `rule` take some other spelling of the plain `path`.
    pub fn takes_respelled(&self, rule: &Rule, method: &str, path: &str) -> bool {
        let mut others = self.table_of_respelled().tied_for_best(method, path);
        others.all(|index| self.file.rules.get(index).is_none_or(|other| covers(rule, other)))
    }

    /// Whether replies to GET may be cached for this path, in any way that a backend might read it.
    #[inline]
    pub fn may_be_cached(&self, raw_path: &str) -> bool {
        self.cached.as_ref().is_some_and(|cached| {
            let matches = |path: &str| cached.tied_for_best("GET", path).next().is_some();
            matches(raw_path)
                || !path::is_plain(raw_path)
                    && readings::readings(raw_path).iter().flatten().any(|it| matches(&it.path))
        })
    }

    #[cold]
    fn has_one_meaning(&self, found: Option<&Rule>, method: &str, raw_path: &str) -> bool {
        let Some(readings) = readings::readings(raw_path) else { return false };
        let agrees = |reading: &readings::Reading| match (found, self.best(method, &reading.path)) {
            (Some(found), Some(other)) => ask_the_same((found, raw_path), (other, &reading.path)),
            (None, None) => true,
            // `DOMAIN%5Cuser` is a fair value for `{id}`, though a rare backend would split it.
            _ => !reading.common,
        };
        let covers_spellings = |rule: &Rule| {
            let paths = readings.iter().map(|reading| &*reading.path).chain([raw_path]);
            let undecoded = with_marks_in_affixes_undecoded(rule, raw_path);
            paths
                .chain(undecoded.as_deref())
                .flat_map(readings::spellings)
                .all(|path| self.covers_path(rule, method, &path))
        };
        readings.iter().all(agrees) && found.is_none_or(covers_spellings)
    }

    /// Whether `rule` asks at least as much as the rules of `path` do, in any letter case.
    pub(super) fn covers_path(&self, rule: &Rule, method: &str, path: &str) -> bool {
        self.best(method, path).is_none_or(|other| covers(rule, other)) && self.covers_other_cases(rule, method, path)
    }

    /// Whether `rule` asks at least as much as the rules that `path` meets once letter case is ignored.
    pub fn covers_other_cases(&self, rule: &Rule, method: &str, path: &str) -> bool {
        let others = self.ignoring_case.iter().flat_map(|table| table.tied_for_best(method, path));
        others.filter_map(|index| self.file.rules.get(index)).all(|other| covers(rule, other))
    }
}

#[cold]
pub(super) fn ambiguous() -> Refusal {
    Refusal::new(
        ErrorKind::InvalidPath,
        "The path is ambiguous: a backend could read it as one with other access rules.",
    )
}

fn has_letter_case(segment: &Segment) -> bool {
    let affixes = segment.affixes().into_iter().flat_map(|it| [&*it.before, &it.after]);
    segment.literal().into_iter().chain(affixes).any(|text| path::has_letter_case(text.as_bytes()))
}

/// `None` if the rule has no affixes.
fn with_marks_in_affixes_undecoded(rule: &Rule, raw_path: &str) -> Option<String> {
    let is_affixed = |at: usize| rule.segments.get(at).and_then(Segment::affixes).is_some();
    let segments = path::segments(raw_path).enumerate().map(|(at, segment)| match is_affixed(at) {
        true => format!("/{}", readings::keep_escaped_marks(segment)),
        false => format!("/{segment}"),
    });
    (0..rule.segments.len()).any(is_affixed).then(|| segments.collect())
}

/// Whether a request that `rule` admits would pass `other` too.
pub fn covers(rule: &Rule, other: &Rule) -> bool {
    // A rule that takes only API keys forwards a token unverified, which the other's backend would trust.
    let verifies_alike =
        || rule.requirements.credentials().takes_token() >= other.requirements.credentials().takes_token();
    std::ptr::eq(rule, other)
        || verifies_alike() && rule.validates_as(other) && rule.requirements.implies(&other.requirements)
}

/// The same rule is not enough: `/users/admin;x` and `/users/admin` bind different ids.
pub(super) fn ask_the_same((a, a_path): (&Rule, &str), (b, b_path): (&Rule, &str)) -> bool {
    let values = |field, path| path_parts(field, path).map(|(_, text)| path::decode(text));
    let mut fields = a.requirements.fields().into_iter().chain(b.requirements.fields());
    covers(a, b) && covers(b, a) && fields.all(|field| values(field, a_path).eq(values(field, b_path)))
}
