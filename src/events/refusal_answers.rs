//! What the instances have kept under one trace id. No I/O.

use std::collections::HashSet;

use serde_json::Value;

use super::{announce::INSTANCE, event::Message};

/// Of the refusals that share a trace id. The older ones are only counted.
pub const MAX_REFUSALS_LISTED: usize = 20;
/// Every instance receives every answer.
const MAX_ANSWER_BYTES: usize = 256 << 10;
/// More answers to one question are passed over.
const MAX_INSTANCES: usize = 4096;

/// One instance's refusals with one trace id.
#[derive(Default)]
pub struct FoundRefusals {
    /// Newest first.
    pub refusals: Vec<Value>,
    /// With those that are not listed.
    pub count: usize,
}

impl FoundRefusals {
    pub(super) fn of_this_instance(mut self) -> Self {
        let mut bytes = 0;
        self.refusals.retain_mut(|refusal| {
            refusal.as_object_mut().map(|fields| fields.insert("instance".into(), INSTANCE.as_str().into()));
            bytes += refusal.to_string().len();
            bytes <= MAX_ANSWER_BYTES
        });
        self
    }

    pub(super) fn in_answer(message: &Message) -> Self {
        let listed = message.member("refusals").and_then(Value::as_array).into_iter().flatten();
        let count = message.member("count").and_then(Value::as_u64).and_then(|count| count.try_into().ok());
        Self { refusals: listed.take(MAX_REFUSALS_LISTED).cloned().collect(), count: count.unwrap_or(0) }
    }
}

/// The answers to one look-up, this instance's own among them.
#[derive(Clone)]
pub struct RefusalAnswers {
    pub(super) trace_id: String,
    /// Newest first.
    pub refusals: Vec<Value>,
    pub count: usize,
    /// The other instances could not be asked.
    pub is_partial: bool,
    /// How many received the question, where Redis tells.
    asked: usize,
    answered: HashSet<String>,
}

impl RefusalAnswers {
    pub(super) fn new(trace_id: &str) -> Self {
        Self {
            trace_id: trace_id.into(),
            refusals: Vec::new(),
            count: 0,
            is_partial: false,
            asked: 0,
            answered: HashSet::new(),
        }
    }

    /// Redis may pass a message on twice, so only a process's first answer counts.
    pub(super) fn add(&mut self, process: &str, FoundRefusals { mut refusals, count }: FoundRefusals) {
        if self.answered.len() >= MAX_INSTANCES || !self.answered.insert(process.into()) {
            return;
        }
        refusals.retain(|refusal| refusal["trace_id"] == self.trace_id);
        self.count = self.count.saturating_add(count.max(refusals.len()));
        self.refusals.extend(refusals);
        // The times have a fixed width, so their texts sort as they do.
        self.refusals.sort_by(|a, b| b["time"].as_str().cmp(&a["time"].as_str()));
        self.refusals.truncate(MAX_REFUSALS_LISTED);
    }

    pub(super) fn into_partial(self) -> Self {
        Self { is_partial: true, ..self }
    }

    pub(super) fn out_of(self, asked: usize) -> Self {
        Self { asked, ..self }
    }

    /// How many subscribers have not answered. Each is a stalled instance, an older release or another service.
    pub fn silent(&self) -> usize {
        self.asked.saturating_sub(self.instances())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.refusals.is_empty()
    }

    /// How many have answered.
    pub fn instances(&self) -> usize {
        self.answered.len()
    }
}
