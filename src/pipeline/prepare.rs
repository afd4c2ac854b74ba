//! The last changes to an admitted request, before it goes to its backend.

use std::mem::take;

use super::{Exchange, Services, Stage, forwarded, max_forwards};
use crate::{
    access::{self, Verdict},
    envelope::{Refusal, Reply},
};

pub struct PrepareAndForward<'s, V> {
    pub services: &'s V,
}

impl<V: Services> Stage for PrepareAndForward<'_, V> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let (rule, to_set) = (exchange.route()?.rule, take(&mut exchange.headers_to_set));
        access::edit_request_headers(rule, to_set.into(), &mut exchange.headers, &mut exchange.replaced_headers);
        if exchange.stripped > 0 {
            forwarded::name_prefix(exchange, rule);
        }
        if let Some(reply) = max_forwards::count_hop(exchange.method, &mut exchange.headers) {
            exchange.seen.note("backend", Verdict::Note, || "Max-Forwards is 0, so the gateway answers".into());
            return Ok(reply);
        }
        self.services.forward(exchange).await
    }
}
