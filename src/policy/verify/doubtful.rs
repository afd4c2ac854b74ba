//! Sets aside the reaches whose rules plainly meet an invariant. That is nearly all of them, and most of the work.

use std::ops::ControlFlow::Continue;

use super::entrance::Entrance;
use super::question::{Flow, Question, Target};
use crate::policy::reach::Reach;

/// This many paths take turns, each with this many reaches. A large file does not fit the processor's cache, and so
/// each rule is fetched once for all of them.
const PATHS_AT_ONCE: usize = 32;
const REACHES_A_TURN: usize = 64;

/// The reaches that remain for one of an invariant's `paths`.
pub type Doubtful<'q> = Flow<Vec<&'q Reach<'q>>>;

/// One list for each path of each question, in their order.
pub fn of_each_path<'q>(questions: &'q [Question<'q>]) -> impl Iterator<Item = Doubtful<'q>> {
    let paths = |it: &'q Question| it.targets().into_iter().take(it.invariant.paths.len()).map(move |path| (it, path));
    let mut paths = questions.iter().flat_map(paths);
    let batches = std::iter::from_fn(move || Some(Vec::from_iter(paths.by_ref().take(PATHS_AT_ONCE))));
    batches.take_while(|batch| !batch.is_empty()).flat_map(|batch| of_batch(&batch))
}

fn of_batch<'q>(batch: &[(&Question<'q>, Target<'q>)]) -> Vec<Doubtful<'q>> {
    let near = batch.iter().map(|(question, target)| question.all_near(*target));
    let mut lists: Vec<_> = near.map(|near| near.map_continue(|near| (near, Vec::new()))).collect();
    let longest = lists.iter().map(|list| if let Continue((near, _)) = list { near.len() } else { 0 }).max();
    for start in (0..longest.unwrap_or(0)).step_by(REACHES_A_TURN) {
        for ((question, target), list) in batch.iter().zip(&mut lists) {
            let Continue((near, kept)) = list else { continue };
            let turn = near.iter().skip(start).take(REACHES_A_TURN);
            kept.extend(turn.filter(|reach| question.is_doubtful(reach, *target)));
        }
    }
    lists.into_iter().map(|list| list.map_continue(|(_, kept)| kept)).collect()
}

impl<'q> Question<'q> {
    fn all_near(&self, target: Target<'q>) -> Flow<Vec<&'q Reach<'q>>> {
        let near: Vec<_> = self.near(target)?.collect();
        self.spend(near.len())?;
        Continue(near)
    }

    fn is_doubtful(&self, reach: &Reach, target: Target) -> bool {
        (Entrance::has_direct(reach, &self.methods) || Entrance::may_override(reach, &self.methods))
            && !self.surely_meets(reach.rule, reach, target)
    }
}
