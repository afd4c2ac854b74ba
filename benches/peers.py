"""The command lines of the proxies that the gateway is measured beside."""

import json

import certificate
from callers import AUDIENCE, ISSUER
from pairs import Side
from rig import Rig, running

# A local limit that is counted on every request and never hit.
NEVER_REACHED = 1_000_000


def nginx(rig: Rig, backend: int, work: str = "plain") -> list[str]:
    """It checks nothing. It logs, compresses and ends TLS where the work is meant to be realistic."""
    extras = ["access_log /dev/null combined buffer=64k;"] if work in ("browser", "write", "tls") else []
    if work in ("browser", "tls"):
        extras.append("gzip on; gzip_comp_level 1; gzip_proxied any; gzip_types application/json; gzip_vary on;")
    if work == "tls":
        extras.append("ssl_protocols TLSv1.3; ssl_certificate {}; ssl_certificate_key {};".format(*certificate.files()))
    return rig.nginx(
        "proxy",
        f"""
        upstream app {{ server 127.0.0.1:{backend}; keepalive 256; keepalive_requests 100000000; }}
        server {{ listen 127.0.0.1:{rig.port} {"ssl http2" if work == "tls" else ""}; {" ".join(extras)}
          location / {{ proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection ""; }} }}""",
    )


def nginx_side(work: str, body: int = 1024) -> Side:
    return Side(lambda own: running(nginx(own, own.backends[body], work), "0", own.port), work)


def haproxy(rig: Rig, backend: int) -> list[str]:
    public_key = rig.write("public.pem", rig.callers.public_pem)
    return [
        "haproxy",
        "-db",
        "-f",
        rig.write(
            "haproxy.cfg",
            f"""
global
  nbthread 1
  maxconn 2000
defaults
  mode http
  timeout connect 1s
  timeout client 30s
  timeout server 30s
  http-reuse always
frontend edge
  bind 127.0.0.1:{rig.port}
  use_backend guarded if {{ path_beg /users/ }}
  default_backend plain
backend plain
  server app 127.0.0.1:{backend}
backend guarded
  stick-table type string size 100k expire 10s store http_req_rate(1s)
  http-request deny unless {{ http_auth_bearer,jwt_verify("RS256","{public_key}") -m int 1 }}
  http-request set-var(txn.sub) http_auth_bearer,jwt_payload_query('$.sub')
  http-request track-sc0 var(txn.sub)
  http-request deny deny_status 429 if {{ sc_http_req_rate(0) gt {NEVER_REACHED} }}
  http-request set-header X-User-ID %[var(txn.sub)]
  server app 127.0.0.1:{backend}
""",
        ),
    ]


def envoy(rig: Rig, backend: int, guarded: bool, callers: int) -> list[str]:
    def typed(name: str, kind: str, **config: object) -> dict[str, object]:
        return {
            "name": name,
            "typed_config": {"@type": f"type.googleapis.com/envoy.extensions.filters.{kind}", **config},
        }

    def address(port: int) -> dict[str, object]:
        return {"socket_address": {"address": "127.0.0.1", "port_value": port}}

    always = {"default_value": {"numerator": 100}}
    policy = [
        typed(
            "envoy.filters.http.jwt_authn",
            "http.jwt_authn.v3.JwtAuthentication",
            providers={
                "p": {
                    "issuer": ISSUER,
                    "audiences": [AUDIENCE],
                    "forward": True,
                    "local_jwks": {"inline_string": rig.callers.jwks},
                    "payload_in_metadata": "claims",
                    "jwt_cache_config": {"jwt_cache_size": 2 * callers},
                    "claim_to_headers": [
                        {"header_name": "x-user-id", "claim_name": "sub"},
                        {"header_name": "x-tenant-id", "claim_name": "tenant"},
                    ],
                }
            },
            rules=[{"match": {"prefix": "/"}, "requires": {"provider_name": "p"}}],
        ),
        typed(
            "envoy.filters.http.rbac",
            "http.rbac.v3.RBAC",
            rules={
                "policies": {
                    "read": {
                        "permissions": [{"any": True}],
                        "principals": [
                            {
                                "metadata": {
                                    "filter": "envoy.filters.http.jwt_authn",
                                    "path": [{"key": "claims"}, {"key": "permissions"}],
                                    "value": {"list_match": {"one_of": {"string_match": {"exact": "user.read"}}}},
                                }
                            }
                        ],
                    }
                }
            },
        ),
        typed(
            "envoy.filters.http.local_ratelimit",
            "http.local_ratelimit.v3.LocalRateLimit",
            stat_prefix="rl",
            filter_enabled=always,
            filter_enforced=always,
            token_bucket={"max_tokens": NEVER_REACHED, "tokens_per_fill": NEVER_REACHED, "fill_interval": "1s"},
        ),
    ]
    manager = typed(
        "envoy.filters.network.http_connection_manager",
        "network.http_connection_manager.v3.HttpConnectionManager",
        stat_prefix="edge",
        route_config={
            "virtual_hosts": [
                {"name": "all", "domains": ["*"], "routes": [{"match": {"prefix": "/"}, "route": {"cluster": "app"}}]}
            ]
        },
        http_filters=[*(policy if guarded else []), typed("envoy.filters.http.router", "http.router.v3.Router")],
    )
    config = {
        "static_resources": {
            "listeners": [{"address": address(rig.port), "filter_chains": [{"filters": [manager]}]}],
            "clusters": [
                {
                    "name": "app",
                    "type": "STATIC",
                    "load_assignment": {
                        "cluster_name": "app",
                        "endpoints": [{"lb_endpoints": [{"endpoint": {"address": address(backend)}}]}],
                    },
                }
            ],
        }
    }
    return [
        "envoy",
        "-c",
        rig.write(f"envoy-{guarded}.json", json.dumps(config)),
        "--concurrency",
        "1",
        "--disable-hot-restart",
        "-l",
        "error",
    ]
