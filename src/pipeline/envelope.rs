//! Turns what the inner layers return, refusals too, into the reply that the client gets.

use http::{HeaderValue, Method, header::ACCEPT_ENCODING};

use super::{Exchange, Stage};
use crate::cache::ReplySource;
use crate::envelope::{self, Asked, Refusal, Reply};

pub struct Envelope<S>(pub S);

impl<S: Stage> Stage for Envelope<S> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let accepted = exchange.headers.get(ACCEPT_ENCODING).cloned();
        let mut result = self.0.run(exchange).await;
        let rule = exchange.route.map(|route| route.rule);
        let mut may_compress = false;
        if let Some(rule) = rule.filter(|rule| rule.envelope)
            && let Ok(reply) = result
        {
            let asked = Asked {
                is_head: exchange.method == Method::HEAD,
                stream: rule.stream,
                is_kept: exchange.reply_source == ReplySource::Kept,
            };
            result = envelope::wrap(reply, asked, exchange.stamp()).await.map(|wrapped| {
                exchange.error = wrapped.error;
                if let (Some(message), Some(last)) = (wrapped.message, &mut exchange.last_reply) {
                    last.message = Some(message);
                }
                may_compress = rule.compress && wrapped.is_envelope;
                wrapped.reply
            });
        }
        let mut reply = result.unwrap_or_else(|refusal| exchange.refuse(refusal));
        if let Some(rule) = rule {
            rule.response_headers.apply(reply.headers_mut());
        }
        if let Some(limit) = &exchange.limit_headers {
            limit.apply(reply.headers_mut());
        }
        if may_compress && envelope::is_worth_compressing(reply.body()) {
            envelope::vary_on(const { HeaderValue::from_static("Accept-Encoding") }, reply.headers_mut());
            if let Some(accepted) = accepted {
                envelope::compress(&mut reply, &accepted).await;
            }
        }
        Ok(reply)
    }
}
