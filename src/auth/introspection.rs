//! Asking a named issuer about a token, by RFC 7662.

use http::header::{ACCEPT, CONTENT_TYPE};

use super::{
    cloud_run::Invoker,
    service::{Service, ServiceReply},
};
use crate::{
    config::model::Introspection,
    outbound::{Clients, encode_segment},
    pem::Authorities,
};

/// The longest answer that is taken for a token's claims: as much as a JWT may hold.
const MAX_CLAIMS_BYTES: usize = 16 << 10;

pub(super) struct Introspector {
    pub settings: Introspection,
    clients: Clients,
    /// One for each [`Standing`], so that the calls of one cannot take the slots of another.
    services: [Service; 3],
}

/// What speaks for a token before its issuer has answered.
#[derive(Clone, Copy)]
pub(super) enum Standing {
    /// Its signature is good, or it was active when last asked about.
    /// It holds the number of its user.
    Known(u64),
    New,
    /// It is new, and its sender has lately sent a bad one.
    Suspect,
}

pub(super) enum IssuerAnswer {
    /// With the whole answer, as JSON, unless that is too long.
    Active(Option<Vec<u8>>),
    Inactive,
}

impl Introspector {
    pub fn new(issuer: &str, settings: &Introspection, authorities: Option<&Authorities>) -> Self {
        let service = || Service::new(format!("introspection at {issuer}"), Invoker::default());
        Self {
            settings: settings.clone(),
            clients: Clients::trusting(authorities),
            services: [service(), service(), service()],
        }
    }

    /// Why the latest call failed, if it did.
    pub fn failure(&self) -> Option<String> {
        self.services.iter().filter_map(Service::last_call).max()?.1
    }

    /// `None` if there is no answer. The cause is logged.
    pub async fn ask(&self, token: &str, standing: Standing) -> Option<IssuerAnswer> {
        let Introspection { url, client_id, client_secret, .. } = &self.settings;
        let mut form = format!("token={}&token_type_hint=access_token", encode_segment(token));
        let mut request = self.clients.of(url).post(url.clone()).header(ACCEPT, "application/json");
        match (client_id, client_secret) {
            // RFC 6749, section 2.3.1: both are form-encoded first.
            (Some(id), Some(secret)) => {
                request = request.basic_auth(encode_segment(id), Some(encode_segment(secret.expose())));
            }
            (Some(id), None) => form += &format!("&client_id={}", encode_segment(id)),
            (None, _) => {}
        }
        let request = request.header(CONTENT_TYPE, "application/x-www-form-urlencoded").body(form);
        let read = |ServiceReply { status, json, body, .. }: &ServiceReply| {
            Some(match json["active"].as_bool().filter(|_| status.is_success())? {
                true => IssuerAnswer::Active((body.len() <= MAX_CLAIMS_BYTES).then(|| body.clone())),
                false => IssuerAnswer::Inactive,
            })
        };
        let (queue, user) = match standing {
            Standing::Known(user) => (0, Some(user)),
            Standing::New => (1, None),
            Standing::Suspect => (2, None),
        };
        self.services[queue].ask(user, url, request, read).await
    }
}
