//! What checking a requirement gives: why it is not met, and what it saw.

use std::fmt::{self, Write};

use serde::Serialize;

use super::Input;
use crate::envelope::{ErrorKind, Refusal};
use crate::telemetry::{Check, DeniedBy};

#[derive(Debug)]
pub enum Unmet {
    /// Undecided until this is known.
    Needs(Input),
    Denied(Box<Denial>),
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{refusal}")]
pub struct Denial {
    pub refusal: Refusal,
    /// For the log of a 403.
    pub by: Option<DeniedBy>,
}

impl Denial {
    /// `name` is the permission, field or list that refuses the request.
    #[cold]
    pub fn by(name: &str, refusal: Refusal) -> Self {
        Self { refusal, by: Some(DeniedBy { name: name.into(), mismatch: None }) }
    }
}

impl From<Refusal> for Denial {
    fn from(refusal: Refusal) -> Self {
        Self { refusal, by: None }
    }
}

impl From<ErrorKind> for Denial {
    fn from(kind: ErrorKind) -> Self {
        Refusal::from(kind).into()
    }
}

impl<D: Into<Denial>> From<D> for Unmet {
    #[cold]
    fn from(denial: D) -> Self {
        Self::Denied(Box::new(denial.into()))
    }
}

/// What the checks of one request saw.
#[derive(Default)]
pub struct Observations {
    pub permissions: Check,
    pub conditions: Check,
    /// The index of the member of `any_of` that decided.
    pub member: u8,
    /// One more than the number of the rule's requirements that have passed; 0 before the first is checked.
    pub(super) reached: u32,
    /// Set only if no member of `any_of` holds.
    pub(super) unmet_members: Option<Box<UnmetMembers>>,
    /// Kept only in a dry run. A slice takes less room than a `Vec` in each real request's future.
    pub steps: Option<Box<[Step]>>,
}

/// For each member of `any_of`: how many of its requirements passed, and why the next did not.
pub(super) struct UnmetMembers(pub Vec<(usize, Box<Denial>)>);

#[derive(Debug, Serialize)]
pub struct Step {
    pub check: &'static str,
    pub result: Verdict,
    pub detail: String,
}

impl Step {
    /// A step to be kept, whose detail is cut at a bound.
    pub fn brief(check: &'static str, result: Verdict, detail: fmt::Arguments) -> Self {
        let mut text = BriefText(String::with_capacity(128));
        if text.write_fmt(detail).is_err() {
            text.0.push_str(CUT_MARK);
        }
        Self { check, result, detail: text.0 }
    }
}

const MAX_BRIEF_BYTES: usize = 512;
const CUT_MARK: &str = "...";

/// Fails once it is full, which ends the formatting.
struct BriefText(String);

impl Write for BriefText {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = (MAX_BRIEF_BYTES - CUT_MARK.len()).saturating_sub(self.0.len());
        let (fits, rest) = text.split_at(text.floor_char_boundary(room));
        if self.0.len() + fits.len() > self.0.capacity() {
            self.0.reserve_exact(MAX_BRIEF_BYTES - self.0.len());
        }
        self.0.push_str(fits);
        if rest.is_empty() { Ok(()) } else { Err(fmt::Error) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Pass,
    Fail,
    Note,
}

impl Verdict {
    pub fn of(has_passed: bool) -> Self {
        if has_passed { Self::Pass } else { Self::Fail }
    }
}

impl Observations {
    pub fn with_steps() -> Self {
        Self { steps: Some(Box::default()), ..Self::default() }
    }

    /// How many of the rule's requirements have passed; `None` before the first is checked.
    pub fn met(&self) -> Option<usize> {
        (self.reached as usize).checked_sub(1)
    }

    /// An empty set of the same kind, for checks whose outcome may not count.
    pub fn scratch(&self) -> Self {
        if self.steps.is_some() { Self::with_steps() } else { Self::default() }
    }

    /// `detail` is called only in a dry run.
    #[inline]
    pub fn note(&mut self, check: &'static str, result: Verdict, detail: impl FnOnce() -> String) {
        if let Some(steps) = &mut self.steps {
            std::hint::cold_path();
            let mut longer = std::mem::take(steps).into_vec();
            longer.reserve_exact(1);
            longer.push(Step { check, result, detail: detail() });
            *steps = longer.into();
        }
    }

    /// Takes over the steps of a scratch set, each after `label`. Where they did not decide the
    /// request, a failure becomes a note.
    pub fn adopt_steps(&mut self, scratch: Self, is_decisive: bool, label: impl Fn() -> String) {
        for Step { check, result, detail } in scratch.steps.into_iter().flatten() {
            let (result, remark) = match result {
                Verdict::Fail if !is_decisive => (Verdict::Note, " is not met"),
                other => (other, ""),
            };
            self.note(check, result, || format!("{}{remark}: {detail}", label()));
        }
    }
}

/// Items for people to read.
pub(super) fn listed(items: impl Iterator<Item = impl ToString>) -> String {
    let items: Vec<_> = items.map(|item| item.to_string()).collect();
    if items.is_empty() { "none".into() } else { items.join(", ") }
}
