//! Asking `TOKEN_INTROSPECT_URL` about a token of `default`.

use http::HeaderValue;
use serde_json::json;
use url::Url;

use crate::{
    auth::{
        caller::Caller,
        cloud_run::Invoker,
        service::{Service, ServiceReply},
    },
    config::settings::{PrivateService, Secret, Settings},
    outbound,
};

pub(in crate::auth) struct TokenService {
    service: Service,
    url: Url,
    own_token: Option<Secret>,
}

impl TokenService {
    pub fn new(settings: &Settings) -> Option<Self> {
        Some(Self {
            url: settings.token_introspect_url.clone()?,
            service: Service::new("token introspection", Invoker::new(settings, PrivateService::Introspection)),
            own_token: settings.token_introspect_token.clone(),
        })
    }

    /// Why the latest call failed, if it did.
    pub fn failure(&self) -> Option<String> {
        self.service.last_call()?.1
    }

    pub async fn is_active(&self, token: &str, caller: &Caller, trace_id: &HeaderValue) -> Option<bool> {
        let mut request = outbound::client(&self.url).post(self.url.clone()).header("x-request-id", trace_id);
        if let Some(tenant) = &caller.tenant_header {
            request = request.header("x-tenant-id", tenant);
        }
        if let Some(own_token) = &self.own_token {
            request = request.bearer_auth(own_token.expose());
        }
        let read = |ServiceReply { status, json, .. }: &ServiceReply| {
            let verdicts = [json["active"].as_bool(), json["data"]["active"].as_bool()];
            verdicts.into_iter().flatten().min().filter(|_| status.is_success())
        };
        self.service.ask(Some(caller.ids.user), &self.url, request.json(&json!({"token": token})), read).await
    }
}
