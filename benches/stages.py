"""What `validate`, `cache` and `mirror` cost, and what a rule without them pays."""

import contextlib
import json
import socket
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import peers
from callers import seed
from load import callers_requests, run_wrk, steady, wrk
from pairs import CALLERS, Side, compare
from rig import BODY_SIZES, Figures, Rig, fetch, free_port, metric, peak_mib, print_table

Fields = dict[str, object]
CACHE: Fields = {"cache": {"ttl": "1h"}}
CACHE_MIB = 64

LINE = {
    "type": "object",
    "required": ["sku", "count"],
    "additionalProperties": False,
    "properties": {
        "sku": {"type": "string", "pattern": "^[A-Z]+-[0-9]+$"},
        "name": {"type": "string", "maxLength": 80},
        "count": {"type": "integer", "minimum": 1},
        "price": {"type": "number", "minimum": 0},
    },
}
ORDER = {
    "type": "object",
    "required": ["currency", "lines"],
    "additionalProperties": False,
    "properties": {
        "currency": {"enum": ["EUR", "USD"]},
        "due": {"type": "string"},
        "lines": {"type": "array", "minItems": 1, "items": LINE},
    },
}
LINES = [{"sku": f"BOOK-{n:04}", "name": f"A textbook, volume {n:02}", "count": 2, "price": 19.5} for n in range(13)]
BODY = json.dumps({"currency": "EUR", "due": "2030-01-01T00:00:00Z", "lines": LINES}, separators=(",", ":"))
NOTE = json.dumps({"currency": "EUR", "due": "x" * 870, "lines": LINES[-1:]}, separators=(",", ":"))


def env_with(rig: Rig, fields: Fields, more: Fields | None = None, **settings: str) -> dict[str, str]:
    """The usual gateway, with `fields` on the rules that the load meets, and `more` in its route file."""
    env = rig.gateway_env() | settings
    file = json.loads(Path(env["ROUTE_CONFIG_PATH"]).read_text())
    for pattern in ("/plain/**", "/users/{id}"):
        file[pattern] |= fields
    for key, value in (more or {}).items():
        file[key] = file.get(key, {}) | value
    return env | {"ROUTE_CONFIG_PATH": rig.write(f"stages-{env['PORT']}.json", json.dumps(file))}


@contextlib.contextmanager
def gateway(rig: Rig, fields: Fields, more: Fields | None = None, binary: Path | None = None) -> Iterator[int]:
    with replace(rig, gateway=binary or rig.gateway).running_gateway(env_with(rig, fields, more)) as pid:
        if "validate" in fields:
            path, headers = rig.callers.request("jwt", 0)
            bad = BODY.replace("BOOK-0012", "book")
            if fetch(rig.port, path, headers | {"Content-Type": "application/json"}, bad)[0] != 422:
                sys.exit("a bad body was not refused")
        yield pid
        if "cache" in fields and metric(rig.port, 'gateway_reply_cache_total{result="miss"}') > CALLERS:
            sys.exit("the cache was missed")


def cpu_of_each(rig: Rig) -> None:
    """the first of each pair beside the second, on one core at the same moment"""
    seed(rig.redis(), CALLERS)
    usual = Side(partial(gateway, fields={}))
    nginx = peers.nginx_side("plain")
    every_stage = {"backend": "app", "authorize": "pdp", "validate": {"body": ORDER}, "mirror": {"backend": "app"}}
    elsewhere: Fields = {"authorizers": {"pdp": {"url": "http://127.0.0.1:1"}}, "/other": every_stage | CACHE}
    post: Fields = {"method": ["POST"]}
    pairs = {
        "jwt, jwt": (usual, usual),
        "jwt beside a rule with every stage, jwt": (Side(partial(gateway, fields={}, more=elsewhere)), usual),
        "plain cache hit, nginx": (Side(partial(gateway, fields=CACHE), "plain"), nginx),
        "jwt cache hit, nginx": (Side(partial(gateway, fields=CACHE)), nginx),
    }
    for name, body in {"13 objects": BODY, "one long text": NOTE}.items():
        pairs[f"jwt validating {len(body)} bytes with {name}, not validating"] = (
            Side(partial(gateway, fields=post | {"validate": {"body": ORDER}}), body=body),
            Side(partial(gateway, fields=post), body=body),
        )
    if rig.baseline:
        before = partial(gateway, fields={}, binary=rig.baseline)
        for work in ("plain", "jwt"):
            pairs[f"{work}, the baseline's"] = (replace(usual, work=work), Side(before, work))
    print_table(compare(rig, pairs))


def beside_a_dead_mirror(rig: Rig) -> None:
    """the JWT route at 5,000 requests a second, with a mirror that refuses connections or never answers"""
    requests = callers_requests(rig, "jwt", CALLERS)
    seed(rig.redis(), CALLERS)
    with contextlib.ExitStack() as stack:
        silent = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=4096))
        mirrors = {"none": None, "none again": None, "refuses": free_port(), "never answers": silent.getsockname()[1]}
        rows = {}
        for name, port in mirrors.items():
            own = replace(rig, port=free_port())
            fields: Fields = {"mirror": {"backend": "spare"}} if port else {}
            stack.enter_context(gateway(own, fields, {"backends": {"spare": f"http://127.0.0.1:{port or 1}"}}))
            wrk(own, requests, 1)
            if port and not metric(own.port, "gateway_mirrored_total"):
                sys.exit("nothing was mirrored")
            rows[name] = partial(steady, rig, requests, own.port, 5000, rig.seconds)
        print_table(rig.medians(rows))


def flood_of_urls(rig: Rig) -> None:
    """resident memory after 20 s of URLs that are each asked for once, with CACHE_MAX_BYTES at 64 MiB"""

    def flood(body: int, fields: Fields, workers: int) -> Figures:
        backend: Fields = {"backends": {"app": f"http://127.0.0.1:{rig.backends[body]}"}}
        env = env_with(rig, fields, backend, WORKERS=str(workers), CACHE_MAX_BYTES=f"{CACHE_MIB}MiB")
        with rig.running_gateway(env, "0,1") as pid:
            script = 'local n = 0 function request() n = n + 1; return wrk.format("GET", "/plain/" .. n) end'
            answered = run_wrk(rig, script, 20).answered
            counted = metric(rig.port, "gateway_reply_cache_bytes") / (1 << 20)
            return {"URLs": answered, "counted MiB": counted, "peak MiB": peak_mib(pid)}

    rows = {}
    for body in BODY_SIZES:
        for workers in (1, 2):
            cached, without = flood(body, CACHE, workers), flood(body, {}, workers)
            rows[f"{body} B, {workers} workers"] = cached | {"added MiB": cached["peak MiB"] - without["peak MiB"]}
    print_table(rows)
