//! What a stream keeps of its request, to put it through the stages again.

use std::{net::IpAddr, sync::Arc};

use http::{
    HeaderMap, HeaderValue, Method, Uri,
    header::{AUTHORIZATION, HOST},
};

use crate::{
    access::CredentialKind,
    auth::{ApiKey, ClientCertificate},
    config::model::{API_KEY_HEADER, CredentialPlace, EndStreams, Requirements},
    envelope::ErrorKind,
    pipeline::{
        Exchange, Principal, Route, forwarded,
        identify::{TENANT, other_key_headers, remove_identity},
    },
    upstream::PackedHeaders,
};

/// It shares no bytes with the connection's buffers, which it would keep alive.
pub struct KeptRequest {
    pub method: Method,
    target: Box<str>,
    /// As the rule found them, but with an API key's hash in place of the key.
    headers: PackedHeaders,
    /// Those hashes. After a reload, the rule may read a header that holds a key itself.
    key_hashes: Box<[String]>,
    pub client: IpAddr,
    is_client_known: bool,
    /// `None` if there was no body.
    met_by_body: Option<Requirements>,
    pub certificate: Option<Arc<ClientCertificate>>,
    /// The user and tenant that the backend was told, as their key in the store, and what vouched for them.
    pub user: Option<(Box<str>, CredentialKind)>,
    /// `None` unless a named issuer's token opened the stream.
    pub issuer: Option<Arc<str>>,
    /// The key as it was when the stream opened.
    pub key: Option<Arc<ApiKey>>,
    pub end_streams: EndStreams,
}

impl KeptRequest {
    pub fn of(exchange: &Exchange, mut headers: HeaderMap) -> Result<Self, ErrorKind> {
        let route @ Route { rule, .. } = exchange.route()?;
        rule.request_headers.names().for_each(|name| drop(headers.remove(name)));
        if exchange.stripped > 0 {
            headers.remove(forwarded::PREFIX);
        }
        exchange.replaced_headers.iter().for_each(|(name, value)| _ = headers.append(name, value.clone()));
        exchange.moved_token.iter().for_each(|moved| moved.undo(&mut headers));
        remove_identity(&mut headers);
        headers.extend(exchange.named_tenant.clone().map(|tenant| (TENANT, tenant)));
        let key = if let Principal::Key(key) = &exchange.principal { Some(key.clone()) } else { None };
        let mut key_hashes = Vec::new();
        let used = key.as_ref().zip(exchange.credential_place.and_then(CredentialPlace::header));
        for name in other_key_headers(route).chain([&API_KEY_HEADER]) {
            let unused = headers.remove(name).filter(|raw| name != AUTHORIZATION && !raw.is_empty());
            let unused = unused.and_then(|raw| str::from_utf8(raw.as_bytes().trim_ascii()).map(ApiKey::hash_of).ok());
            let used = used.filter(|(_, place)| *place == name).map(|(key, _)| key.hash.to_string());
            let Some(hash) = used.or(unused) else { continue };
            let scheme = if name == AUTHORIZATION { "Bearer " } else { "" };
            headers.extend(HeaderValue::try_from([scheme, &hash].concat()).map(|value| (name.clone(), value)));
            key_hashes.push(hash);
        }
        let user = exchange.principal.caller().filter(|_| key.is_none()).zip(exchange.principal.credential());
        Ok(Self {
            method: exchange.method.clone(),
            target: exchange.uri.path_and_query().map_or("/", |target| target.as_str()).into(),
            headers: PackedHeaders::pack_any(&headers),
            client: exchange.client.ip(),
            is_client_known: exchange.is_client_known,
            met_by_body: exchange
                .has_body
                .then(|| rule.requirements.met_by_body(&exchange.seen, exchange.permissions.as_deref())),
            key_hashes: key_hashes.into(),
            certificate: exchange.peer.certificate.clone(),
            user: user.map(|(user, credential)| (user.key.clone(), credential)),
            issuer: exchange.principal.named_issuer().cloned(),
            key,
            end_streams: rule.end_streams,
        })
    }

    /// For what one of [`Self::head`]'s headers has as an API key.
    pub fn hash_of(&self, kept: &str) -> String {
        if self.key_hashes.iter().any(|hash| hash == kept) { kept.into() } else { ApiKey::hash_of(kept) }
    }

    pub fn path(&self) -> &str {
        self.target.split('?').next().unwrap_or_default()
    }

    pub fn head(&self) -> Option<(Uri, HeaderMap)> {
        self.target.parse().ok().zip(self.headers.unpack())
    }

    /// Makes a new exchange of [`Self::head`] what the request's own was after ingress.
    pub fn restore<'a>(&'a self, exchange: &mut Exchange<'a>) {
        exchange.host = exchange.headers.get(HOST).cloned();
        exchange.named_tenant = exchange.headers.remove(TENANT);
        exchange.has_api_key = exchange.headers.contains_key(API_KEY_HEADER);
        exchange.is_client_known = self.is_client_known;
        exchange.met_by_body = self.met_by_body.as_ref();
    }
}
