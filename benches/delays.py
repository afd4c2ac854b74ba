"""How long things take: a request, a start, an event."""

import json
import statistics
import time
from dataclasses import replace
from functools import partial

import peers
from callers import seed
from load import callers_requests, steady, wrk
from rig import ADMIN_TOKEN, Figures, Rig, fetch, free_port, print_table, running, wait_until, write_large_reply

CALLERS = 1000


def added_latency(rig: Rig) -> None:
    """the JWT route at shares of its capacity, against calling the backend directly or through nginx"""
    requests = callers_requests(rig, "jwt", CALLERS)
    seed(rig.redis(), CALLERS)
    ports = {"direct": rig.backends[1024], "nginx": free_port(), "gateway": rig.port}
    nginx = peers.nginx(replace(rig, port=ports["nginx"]), ports["direct"])
    with rig.running_gateway(rig.gateway_env()), running(nginx, "0", ports["nginx"]):
        wrk(rig, requests, 1)
        capacity = statistics.median(wrk(rig, requests, rig.seconds).answered for _ in range(rig.rounds)) / rig.seconds
        rows = {
            f"{name}, 1/{share}": partial(steady, rig, requests, port, int(capacity / share), rig.seconds)
            for share in (2, 4)
            for name, port in ports.items()
        }
        print_table(rig.medians(rows))


def at_few_connections(rig: Rig) -> None:
    """p99 with four busy connections, where the work that is done in the background shows"""

    def measure(work: str) -> Figures:
        requests = callers_requests(rig, work, CALLERS)
        seed(rig.redis(), CALLERS)
        with rig.running_gateway(rig.gateway_env()):
            wrk(rig, requests, 1)
            answered, _, p99 = wrk(rig, requests, rig.seconds, connections=4)
            return {"req/s": answered / rig.seconds, "p99 µs": p99}

    print_table(rig.medians({work: partial(measure, work) for work in ("jwt", "apikey")}))


def beside_heavy_traffic(rig: Rig) -> None:
    """small requests at 1,000 a second, while one other connection keeps the same worker busy"""
    write_large_reply(rig)
    requests = callers_requests(rig, "jwt", CALLERS)
    seed(rig.redis(), CALLERS)
    url = f"http://127.0.0.1:{rig.port}"
    # At the lowest priority, or they would delay the measuring client on their shared core.
    yielding, files_port = ["nice", "-n19"], free_port()
    h2load = [*yielding, "h2load", "-c1", "-D60"]
    # An nginx that sends a large reply keeps its own small requests waiting, which the direct column shows.
    files = f"default_type application/json; server {{ listen 127.0.0.1:{files_port}; root {rig.dir}; }}"
    rules: dict[str, object] = {
        "backends": {"app": f"http://127.0.0.1:{rig.backends[1024]}", "files": f"http://127.0.0.1:{files_port}"},
        "/files/**": {"backend": "app", "public": True},
        "/apart/**": {"backend": "files", "public": True, "strip_prefix": "/apart"},
    }
    neighbours = {
        "alone": ["sleep", "60"],
        "100 HTTP/2 streams": [*h2load, "-m100", f"{url}/plain/busy"],
        "6 MiB JSON replies from another backend": [*h2load, "--h1", f"{url}/apart/files/large.json"],
        "6 MiB JSON replies from the same backend": [*h2load, "--h1", f"{url}/files/large.json"],
    }

    def beside(command: list[str]) -> Figures:
        with running(command, "1", None):
            direct = steady(rig, requests, rig.backends[1024], 1000, rig.seconds)
            return steady(rig, requests, rig.port, 1000, rig.seconds) | {"p99 µs, direct": direct["p99 µs"]}

    with (
        running([*yielding, *rig.nginx("files", files)], "1", files_port),
        rig.running_gateway(rig.gateway_env(rules=rules)),
    ):
        for path in ("/apart/files/large.json", "/files/large.json"):
            status, body = fetch(rig.port, path)
            assert status == 200 and len(body) > 5 << 20, f"{path} is not a large reply"
        wrk(rig, requests, 1)
        print_table(rig.medians({name: partial(beside, command) for name, command in neighbours.items()}))


def start_up(rig: Rig) -> None:
    """from exec to ready, and to the first verified token"""
    seed(rig.redis(), 1)
    env, (path, headers) = rig.gateway_env(), rig.callers.request("jwt", 0)

    def start() -> Figures:
        began = time.monotonic()
        with rig.running_gateway(env):
            ready = time.monotonic()
            wait_until("the first token", lambda: fetch(rig.port, path, headers)[0] == 200)
            return {"ready ms": (ready - began) * 1e3, "first token ms": (time.monotonic() - began) * 1e3}

    print_table(rig.medians({"gateway": start}))


def event_to_refusal(rig: Rig) -> None:
    """from posting `rbac.updated` to either of two instances, until both answer 403"""
    users, ports = 500, [rig.port, free_port()]
    seed(rig.redis(), users)
    # Once the event has deleted a user's record, the token's claim serves, and it lacks this permission.
    rules = {"/users/{id}": {"backend": "app", "x-required-permission": "user.update"}}
    first, second = (rig.gateway_env(rules=rules, PORT=str(port)) for port in ports)

    def milliseconds(user: int) -> float:
        path, headers = rig.callers.request("jwt", user)
        assert [fetch(port, path, headers)[0] for port in ports] == [200, 200]
        event = json.dumps({"event": "rbac.updated", "user_id": f"u{user}", "tenant_id": f"t{user % 10}"})
        began = time.monotonic()
        assert fetch(ports[user % 2], "/admin/events", {"Authorization": f"Bearer {ADMIN_TOKEN}"}, event)[0] < 300
        wait_until("both to refuse", lambda: all(fetch(port, path, headers)[0] == 403 for port in ports))
        return (time.monotonic() - began) * 1e3

    with rig.running_gateway(first), rig.running_gateway(second):
        cuts = statistics.quantiles(map(milliseconds, range(users)), n=100)
    print_table({f"{users} events": {"p50 ms": cuts[49], "p99 ms": cuts[98]}})
