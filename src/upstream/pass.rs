//! A request's way past one backend's circuits. It counts once, however many attempts it takes.

use std::time::Instant;

use super::attempt_error::AttemptError;
use super::backend::Backend;
use super::guard::{Change, Context, Scope, Ticket, Verdict, clock};
use crate::config::model::Rule;
use crate::requester::Requester;

pub struct Pass<'a> {
    pub backend: &'a Backend,
    rule: &'a Rule,
    requester: &'a dyn Requester,
    /// `None` without a breaker, and once settled.
    ticket: Option<Ticket>,
    /// Of the latest attempt that says anything about the backend.
    pub verdict: Option<Verdict>,
}

impl<'a> Pass<'a> {
    pub fn ask(
        backend: &'a Backend,
        rule: &'a Rule,
        requester: &'a dyn Requester,
        now: Instant,
    ) -> Result<Self, AttemptError> {
        let mut pass = Self { backend, rule, requester, ticket: None, verdict: None };
        if let Some(context) = pass.context(now) {
            let (ticket, changes) = backend.circuits.admit(&context, || backend.addresses.health_signals());
            pass.report(&changes);
            pass.ticket = Some(ticket.map_err(AttemptError::CircuitOpen)?);
        }
        Ok(pass)
    }

    /// A probe has one attempt, and nothing is repeated once the whole backend's circuit has opened.
    pub fn allows_retry(&self) -> bool {
        !self.ticket.is_some_and(Ticket::is_probe) && !self.backend.circuits.is_backend_open()
    }

    pub fn settle(&mut self, now: Instant) {
        if let (Some(ticket), Some(context)) = (self.ticket.take(), self.context(now)) {
            self.report(&self.backend.circuits.settle(&context, ticket, self.verdict));
        }
    }

    fn context(&self, now: Instant) -> Option<Context<'a>> {
        let settings = &self.backend.settings;
        Some(Context {
            limits: settings.circuit_breaker.as_ref()?,
            connect_timeout: settings.connect_timeout,
            rule: self.rule.fingerprint,
            who: self.requester.ids(),
            now: clock(now),
        })
    }

    fn report(&self, changes: &[(Scope, Change)]) {
        for &(scope, change) in changes {
            self.backend.state.report.circuit_changed(scope, change, self.rule, self.requester);
        }
    }
}

impl Drop for Pass<'_> {
    /// The client hung up. A failure that it had already met still counts, and a probe gives way to another.
    fn drop(&mut self) {
        if self.ticket.is_some() {
            self.settle(Instant::now());
        }
    }
}
