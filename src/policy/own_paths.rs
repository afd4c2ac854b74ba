//! The paths that the gateway answers itself.

use crate::config::model::Segment;

pub const ALWAYS: &str = "always";
const ADMIN: &str = "when ADMIN_TOKEN is set and ADMIN_PORT is not";

const OWN_PATHS: [(&str, &str); 14] = [
    ("/healthz", ALWAYS),
    ("/readyz", ALWAYS),
    ("/metrics", "unless ADMIN_PORT is set"),
    ("/events/pubsub", "when Pub/Sub push is on"),
    ("/admin/keys", ADMIN),
    ("/admin/keys/*", ADMIN),
    ("/admin/keys/*/rotate", ADMIN),
    ("/admin/tenants/*", ADMIN),
    ("/admin/audit/*", ADMIN),
    ("/admin/events", ADMIN),
    ("/admin/routes", ADMIN),
    ("/admin/backends", ADMIN),
    ("/admin/explain", ADMIN),
    ("/admin/console", ADMIN),
];

/// The gateway's own path that takes every request for `pattern`, and when it does.
pub fn hiding(pattern: &[Segment]) -> Option<(&'static str, &'static str)> {
    let covers = |(own, segment): (&str, &Segment)| match segment {
        Segment::Literal(literal) => own == "*" || own == literal,
        Segment::One(_) => own == "*",
        Segment::Rest => false,
    };
    OWN_PATHS.into_iter().find(|(path, _)| {
        let own = path.split('/').skip(1);
        own.clone().count() == pattern.len() && own.zip(pattern).all(covers)
    })
}
