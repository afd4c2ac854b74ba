//! The reaches, by the server and the paths at which they arrive.

use std::collections::HashMap;

use crate::config::model::{PathCase, Segment};
use crate::policy::pattern_index::{Overlaps, PatternIndex, comparable};
use crate::policy::reach::Reach;
use crate::routing::samples::Paths;

/// A reach, with the index of its rule.
pub type Numbered<'r> = (usize, Reach<'r>);

/// Reaches that arrive at the same paths and ask the same there, so that one comparison serves for all.
pub struct Group<'r> {
    pub received: Vec<Segment>,
    pub members: Vec<&'r Numbered<'r>>,
}

#[derive(Default)]
pub struct Guards<'r> {
    pub groups: Vec<Group<'r>>,
    by_server: HashMap<usize, PatternIndex>,
}

impl<'r> Guards<'r> {
    pub fn new(reaches: impl Iterator<Item = &'r Numbered<'r>>, paths: &Paths, case: PathCase) -> Self {
        let (mut guards, mut known) = (Self::default(), HashMap::<_, (_, usize)>::new());
        for member @ (_, reach) in reaches {
            let received = comparable(&reach.received_pattern(), case);
            // One segment under a `**` shows whether a bare name is read from there.
            let closed = reach.pattern.iter().map(|it| if it.is_rest() { Segment::One(None) } else { it.clone() });
            let Some(path) = paths.instances(&closed.collect::<Vec<_>>()).pop() else { continue };
            let requirements = reach.requirements(&path);
            // Equal requirements have equal words, which can be hashed.
            let key = (reach.server, received.clone(), requirements.describe());
            match known.get(&key).filter(|(latest, _)| *latest == requirements) {
                Some((_, group)) => guards.groups[*group].members.push(member),
                None => {
                    known.insert(key, (requirements, guards.groups.len()));
                    guards.by_server.entry(reach.server).or_default().insert(&received, guards.groups.len());
                    guards.groups.push(Group { received, members: vec![member] });
                }
            }
        }
        guards
    }

    /// The numbers are indexes into `groups`.
    pub fn overlapping(&self, server: usize, received: &[Segment]) -> Overlaps {
        self.by_server.get(&server).map(|index| index.overlapping(received)).unwrap_or_default()
    }
}
