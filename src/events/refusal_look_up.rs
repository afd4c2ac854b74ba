//! Finds a kept refusal on any instance, by a question on `gateway:events` that each of them answers.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use serde_json::json;
use tokio::{
    sync::{Semaphore, watch},
    time::{Instant, timeout, timeout_at},
};

use super::{
    announce::PROCESS_ID,
    event::{Message, REFUSAL_ANSWER, REFUSAL_QUESTION},
    refusal_answers::{FoundRefusals, RefusalAnswers},
};
use crate::{
    store::{Store, StoreState},
    telemetry::metrics::METRICS,
};

/// For when it is not known that every instance has answered, and none has had the refusal.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// Once one has had it, the others have this long from the question to add a repeat of its id.
const WAIT_FOR_REPEATS: Duration = Duration::from_millis(200);
/// Look-ups of this instance at one time.
const MAX_ASKING: usize = 32;
/// Questions of other instances that wait for an answer, and answers that are being sent.
const MAX_UNANSWERED: usize = 1024;
const MAX_ANSWERING: usize = 8;
/// Of a trace id, and of the id of a question.
const MAX_ID_BYTES: usize = 128;

/// Gives this instance's refusals with a trace id.
pub type FindRefusals = Box<dyn Fn(&str) -> FoundRefusals + Send + Sync>;

pub struct RefusalLookUp {
    store: Store,
    find: FindRefusals,
    /// By the id of the question.
    open: Mutex<HashMap<String, watch::Sender<RefusalAnswers>>>,
    asking: Semaphore,
    unanswered: Arc<Semaphore>,
    answering: Semaphore,
}

/// Forgets the question even if its client hangs up.
struct OpenQuestion<'a>(&'a RefusalLookUp, String);

impl Drop for OpenQuestion<'_> {
    fn drop(&mut self) {
        self.0.open.lock().remove(&self.1);
    }
}

impl RefusalLookUp {
    pub fn new(store: Store, find: FindRefusals) -> Arc<Self> {
        Arc::new(Self {
            store,
            find,
            open: Mutex::default(),
            asking: Semaphore::new(MAX_ASKING),
            unanswered: Arc::new(Semaphore::new(MAX_UNANSWERED)),
            answering: Semaphore::new(MAX_ANSWERING),
        })
    }

    /// The others are asked even if this instance has the id, since a client may have repeated it there.
    pub async fn look_up(&self, trace_id: &str) -> RefusalAnswers {
        let mut own = RefusalAnswers::new(trace_id);
        own.add(&PROCESS_ID, (self.find)(trace_id).of_this_instance());
        if self.store.state() == StoreState::Embedded || trace_id.len() > MAX_ID_BYTES {
            return own;
        }
        match self.ask(&own).await {
            Some(all) => all,
            None => own.into_partial(),
        }
    }

    /// `None` if the question could not be sent, or its answers could not be heard.
    async fn ask(&self, own: &RefusalAnswers) -> Option<RefusalAnswers> {
        let _turn = timeout(5 * LONGEST_WAIT, self.asking.acquire()).await.ok()?;
        self.store.is_subscribed().then_some(())?;
        let question = OpenQuestion(self, format!("{:032x}", fastrand::u128(..)));
        let (sender, mut answers) = watch::channel(own.clone());
        self.open.lock().insert(question.1.clone(), sender);
        let message = json!({
            "event": REFUSAL_QUESTION, "from": *PROCESS_ID, "id": question.1, "trace_id": own.trace_id,
            "database": self.store.database(),
        });
        let subscribers = self.store.publish_to_instances(message.to_string()).await.ok()?;
        let asked = Instant::now();
        let is_complete = |answers: &RefusalAnswers| subscribers.is_some_and(|all| answers.instances() >= all);
        timeout_at(asked + LONGEST_WAIT, answers.wait_for(|it| is_complete(it) || !it.is_empty())).await.ok();
        timeout_at(asked + WAIT_FOR_REPEATS, answers.wait_for(is_complete)).await.ok();
        let all = answers.borrow().clone().out_of(subscribers.unwrap_or(0));
        (is_complete(&all) || !all.is_empty() || self.store.is_subscribed()).then_some(all)
    }

    /// Returns whether the message is a question or an answer. Neither is an event.
    pub fn receive(self: &Arc<Self>, message: &Message) -> bool {
        let id = |key| message.text(key).filter(|id| id.len() <= MAX_ID_BYTES);
        match (message.text("event"), id("from").filter(|from| *from != *PROCESS_ID).zip(id("id"))) {
            (Some(REFUSAL_QUESTION), Some((_, question))) => {
                // A channel spans all databases of a Redis, and another database is another deployment.
                let is_own_fleet = message.member("database").is_some_and(|it| *it == self.store.database());
                self.answer(question.into(), id("trace_id").filter(|_| is_own_fleet).map(String::from));
            }
            (Some(REFUSAL_ANSWER), Some((from, question))) => {
                if let Some(answers) = self.open.lock().get(question) {
                    answers.send_modify(|answers| answers.add(from, FoundRefusals::in_answer(message)));
                }
            }
            (name, _) => return matches!(name, Some(REFUSAL_QUESTION | REFUSAL_ANSWER)),
        }
        true
    }

    /// An instance without the refusal answers too, which spares the asker its wait.
    fn answer(self: &Arc<Self>, question: String, trace_id: Option<String>) {
        let Ok(place) = self.unanswered.clone().try_acquire_owned() else {
            return METRICS.dropped.with_label_values(&["events"]).inc();
        };
        let this = self.clone();
        tokio::spawn(async move {
            let _turn = (place, this.answering.acquire().await);
            let found = trace_id.map(|trace_id| (this.find)(&trace_id).of_this_instance());
            let FoundRefusals { refusals, count } = found.unwrap_or_default();
            let message = json!({
                "event": REFUSAL_ANSWER, "from": *PROCESS_ID, "id": question, "refusals": refusals, "count": count,
            });
            this.store.publish_to_instances(message.to_string()).await.ok();
        });
    }
}
