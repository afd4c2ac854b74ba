//! An authorizer's answer about an open stream, which holds until an event or a reload says otherwise.

use std::time::Instant;

use super::{ASK_AGAIN_AFTER, Queue, Recheck};
use crate::{
    access::{Answer, Question},
    auth::{Asker, QuestionId, scopes_of},
};

/// One for each action, and as many again from before a reload.
const MAX_KEPT: usize = 10;

impl Recheck<'_> {
    pub(super) async fn answer(&self, question: &Question<'_>, asker: Asker<'_>) -> Answer {
        let id = QuestionId::of(question);
        let known = {
            let mut schedule = self.stream.schedule.lock();
            schedule.scopes = Some(scopes_of(question.subject));
            schedule.answers.iter().find(|(known, _)| *known == id).map(|(_, answer)| *answer)
        };
        let may_ask = matches!(self.queue, Queue::Permissions | Queue::ManyPermissions);
        let (answer, ask_by) = match known {
            Some(answer) => return answer,
            None if may_ask => (self.gateway.auth.authorizers.ask(question, asker).await, ASK_AGAIN_AFTER),
            None => (Answer::Missing, Default::default()),
        };
        let mut schedule = self.stream.schedule.lock();
        if answer == Answer::Missing {
            schedule.check_by(Queue::Permissions, Instant::now() + ask_by);
        } else if schedule.version == self.version {
            if schedule.answers.len() == MAX_KEPT {
                schedule.answers.remove(0);
            }
            schedule.answers.push((id, answer));
        }
        answer
    }
}
