"""The traffic from which `scripts/build-release` learns which code is hot. It stays on loopback and ends by itself.

Code that never runs here is compiled for size, so the mix is broad. Each part fails unless it gets the replies meant.
"""

import argparse
import contextlib
import json
import os
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import certificate
import proofs
from callers import BROWSER, ORIGIN, body_of, seed
from cost import gateway_env
from load import browsers, callers_requests, h2load, message, write_requests, wrk
from rig import BODY_SIZES, USERS_RULE, Rig, ask, fetch, free_port, open_rig, running, write_large_reply
from stages import BODY, CACHE, ORDER

CALLERS, SLOW_CALLERS = 500, 5000
Messages = Callable[[int], str]


@contextlib.contextmanager
def gateway(rig: Rig, env: dict[str, str]) -> Iterator[None]:
    """A process writes its counts only when it ends in good order."""
    with rig.running_gateway(env, "0,1") as pid:
        yield
        os.kill(pid, signal.SIGTERM)
        ended = os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
        if ended is None or ended.si_status:
            sys.exit("the gateway failed as it stopped")


def admitted(rig: Rig, messages: Messages, connections: int = 24) -> None:
    wrk(rig, write_requests(rig, map(messages, range(CALLERS))), 1, connections)


def refused(rig: Rig, *kinds: Messages) -> None:
    requests = write_requests(rig, (kind(n) for n in range(CALLERS) for kind in kinds))
    load = wrk(rig, requests, 2, 24, all_pass=False)
    if not 0 < load.refused == load.answered:
        sys.exit(f"only {load.refused} of {load.answered} bad requests were refused")


def common_requests(rig: Rig) -> None:
    """Reads and writes of each kind of caller, on busy and on quiet workers."""
    for body, workers, seconds in zip(BODY_SIZES, (2, 1, 1, 2), (1, 3, 1, 1), strict=True):
        for work in ("plain", "jwt", "apikey", "browser", "write"):
            with gateway(rig, gateway_env(rig, work, body=body, WORKERS=str(workers))):
                requests = callers_requests(rig, work, CALLERS)
                wrk(rig, requests, seconds, 48)
                if workers == 1:
                    wrk(rig, requests, 1, 3)


def slow_callers(rig: Rig) -> None:
    """Signatures, look-ups, and allowance that is asked for one request at a time."""
    exact = {"/users/{id}": USERS_RULE | {"rate_limit": {"rate_per_sec": 1000, "exact": True}}}
    with gateway(rig, rig.gateway_env(rules=exact)):
        for work in ("jwt", "apikey"):
            wrk(rig, callers_requests(rig, work, SLOW_CALLERS), 2)


def over_tls(rig: Rig) -> None:
    """HTTP/2 and HTTP/1.1, small and large replies, uploads, and handshakes."""
    origin, upload = f"https://127.0.0.1:{rig.port}", rig.write("upload.json", body_of("write", 0) or "")
    for body in (1024, 32768):
        with gateway(rig, gateway_env(rig, "tls", body=body)):
            browsers(rig, 3 if body == 1024 else 1)
            read, write = (rig.callers.request(work, 0) for work in ("jwt", "write"))
            h2load(origin, [read], 1, ["-c2", "-m50"])
            h2load(origin, [read], 1, ["-c16", "--h1"])
            h2load(origin, [(write[0], write[1] | {":method": "PATCH"})], 1, ["-c4", "-m4", "-d", upload])
            for _ in range(100):
                fetch(rig.port, "/healthz", tls=True)


def other_features(rig: Rig) -> None:
    """Schemas, the cache, rewrites, forms, queries, other codings and other kinds of backend."""
    tls_port, (ca_file, key_file) = free_port(), certificate.files()
    tls_backend = f"""ssl_certificate {ca_file}; ssl_certificate_key {key_file}; default_type application/json;
        server {{ listen 127.0.0.1:{tls_port} ssl http2; return 200 '{BODY}'; }}"""
    secure = {"url": f"https://127.0.0.1:{tls_port}", "ca_file": ca_file}
    any_method = {name: value for name, value in USERS_RULE.items() if name != "method"}
    either = [{"x-required-permission": "user.admin"}, {"x-condition": {"path.id": "{{X-User-ID}}"}}]
    rules = {
        "backends": {
            "app": f"http://127.0.0.1:{rig.backends[1024]}",
            "h1": secure,
            "h2": secure | {"protocol": "http2"},
        },
        "cors": {"origins": [ORIGIN]},
        "/orders": {"backend": "app", "validate": {"body": ORDER}},
        "/catalogue/**": {"backend": "app"} | CACHE,
        "/v1/people/{id}": {"backend": "app", "rewrite": "/people/{id}", "any_of": either},
        "/search": any_method,
        "/h1/**": {"backend": "h1", "strip_prefix": "/h1"},
        "/h2/**": {"backend": "h2"},
    }

    def bearer(n: int) -> dict[str, str]:
        return rig.callers.request("jwt", n)[1]

    form, preflight = {"Content-Type": "application/x-www-form-urlencoded"}, {"Access-Control-Request-Method": "PATCH"}
    with running(rig.nginx("tls-backend", tls_backend), "1", tls_port), gateway(rig, rig.gateway_env(rules=rules)):
        admitted(rig, lambda n: message("/orders", bearer(n), BODY))
        admitted(rig, lambda n: message(f"/catalogue/{n % 50}", bearer(n)))
        admitted(rig, lambda n: message(f"/v1/people/u{n}", bearer(n) | {"X-Trace-ID": f"trace-{n}"}))
        admitted(rig, lambda n: message(f"/search?user_id=u{n}&q=caf%C3%A9&page={n}", bearer(n)))
        admitted(rig, lambda n: message("/search", bearer(n) | form, f"user_id=u{n}&note=two+words"))
        admitted(rig, lambda n: message(f"/h{n % 2 + 1}/Items/{n}", bearer(n)))
        admitted(rig, lambda n: message(f"/users/u{n}", bearer(n) | {"Accept-Encoding": ("gzip", "gzip, br")[n % 2]}))
        admitted(rig, lambda n: message(f"/users/u{n}", BROWSER | preflight, "", "OPTIONS"), 4)
        admitted(rig, lambda n: message(f"/users/u{n}", bearer(n) | {"Connection": "close"}), 2)
        for _ in range(20):
            fetch(rig.port, "/metrics")
    env = rig.gateway_env()
    candidate = json.loads(Path(env["ROUTE_CONFIG_PATH"]).read_text())
    candidate["/users/{id}"] |= {"x-condition": {"user_id": "{{X-User-ID}}", "path.id": "required"}}
    with gateway(rig, env | {"SHADOW_ROUTE_CONFIG_PATH": rig.write("shadow.json", json.dumps(candidate))}):
        wrk(rig, callers_requests(rig, "jwt", CALLERS), 2)


def refusals(rig: Rig) -> None:
    """401, 403, 404 and 429."""
    rules = {"/rare": {"backend": "app", "public": True, "rate_limit": {"rate_per_hour": 1, "burst": 1}}}
    with gateway(rig, rig.gateway_env(rules=rules)):
        fetch(rig.port, "/rare")
        refused(
            rig,
            lambda n: message(f"/users/u{n}", {}),
            lambda n: message(f"/users/u{n}", {"Authorization": f"Bearer {rig.callers.token(n)[:-9]}AAAAAAAAA"}),
            lambda n: message("/partner/0", {"X-API-Key": f"made-up-{n}"}),
            lambda n: message(f"/users/u{n + 1}", rig.callers.request("jwt", n)[1]),
            lambda n: message("/service1/items/1", rig.callers.request("jwt", n)[1]),
            lambda n: message(f"/nowhere/{n}", {}),
            lambda _: message("/rare", {}),
        )


def large_bodies(rig: Rig) -> None:
    """Kept short: their loops would otherwise make all other code look cold."""
    write_large_reply(rig)
    (rig.dir / "files/large.bin").write_bytes(os.urandom(4 << 20))
    with gateway(rig, rig.gateway_env(rules={"/files/**": {"backend": "app", "public": True}})):
        for _ in range(5):
            for path in ("/files/large.json", "/files/large.bin"):
                for coding in ("identity", "zstd", "gzip"):
                    if ask(rig.port, path, {"Accept-Encoding": coding})[0].status != 200:
                        sys.exit(f"{path} was not served")
            if fetch(rig.port, "/plain/upload", {}, "x" * 900_000)[0] != 200:
                sys.exit("an upload was not taken")


def proofs_of_policy(rig: Rig) -> None:
    """Loading a large route file, and `verify`."""
    routes = rig.write("proved.json", json.dumps(proofs.route_file(2000)))
    for invariants in (proofs.of_each_service(), proofs.of_every_rule()):
        proofs.seconds(rig, routes, invariants, proofs.INVARIANTS)
    proofs.seconds(rig, routes, proofs.broken(), 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gateway", type=Path, help="a build that counts what it runs")
    binary = parser.parse_args().gateway.resolve()
    os.environ["PATH"] += ":/usr/sbin"
    with open_rig(binary, rounds=1, seconds=1) as rig:
        seed(rig.redis(), SLOW_CALLERS)
        for part in (common_requests, slow_callers, over_tls, other_features, refusals, large_bodies, proofs_of_policy):
            print(f"Training: {part.__name__.replace('_', ' ')}", flush=True)
            part(rig)


if __name__ == "__main__":
    main()
