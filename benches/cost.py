"""CPU a request, of the proxy and Redis together. On two cores the load can saturate before the proxy does."""

import sys
from collections.abc import Callable, Mapping
from functools import partial

import peers
from callers import seed
from load import callers_requests, wrk
from rig import BODY_SIZES, Figures, Rig, cpu_seconds, fetch, metric, peak_mib, print_table, running, wait_until

CPU = "CPU µs"


def measure(
    rig: Rig, row: str, *, callers: int = 1000, routes: int = 200, body: int = 1024, workers: int = 1, cores: str = "0"
) -> Figures:
    """`row` is a proxy and its work, such as `envoy/jwt`."""
    proxy, work = row.split("/")
    backend, env = rig.backends[body], None
    if proxy == "gateway":
        command = [str(rig.gateway)]
        env = rig.gateway_env(routes=routes, body=body, WORKERS=str(workers), ACCESS_LOG=str(work != "plain"))
    elif proxy == "envoy":
        command = peers.envoy(rig, backend, work == "jwt", callers)
    else:
        command = {"nginx": peers.nginx, "haproxy": peers.haproxy}[proxy](rig, backend)
    requests = callers_requests(rig, work, callers)
    seed(rig.redis(), callers)

    def counters(pid: int) -> list[float]:
        caches = [metric(rig.port, f"gateway_cache_{kind}_total") if env else 0 for kind in ("hits", "misses")]
        return [cpu_seconds(pid), cpu_seconds(rig.redis_pid), rig.redis_commands(), *caches]

    with running(command, cores, rig.port, env) as pid:
        assert_guards(rig, row, work)
        # Long enough for every caller to have called.
        warm_up = 1
        while wrk(rig, requests, warm_up)[0] < callers:
            warm_up *= 3
        before = counters(pid)
        answered, _ = wrk(rig, requests, rig.seconds)
        own, store, commands, hits, misses = (after - was for after, was in zip(counters(pid), before, strict=True))
        figures = {CPU: (own + store) / answered * 1e6, "req/s": answered / rig.seconds, "peak MiB": peak_mib(pid)}
        if env and work != "plain":
            figures["Redis µs"], figures["Redis commands"] = store / answered * 1e6, commands / answered
            figures["hit %"] = 100 * hits / (hits + misses)
        return figures


def assert_guards(rig: Rig, row: str, work: str) -> None:
    """A proxy counts only if it serves a good caller and refuses a forged one."""
    path, headers = rig.callers.request(work, 0)
    wait_until(f"{row} to serve a valid request", lambda: fetch(rig.port, path, headers)[0] == 200)
    forged = {name: value[:-9] + "A" * 9 for name, value in headers.items()}
    if work != "plain" and fetch(rig.port, path, forged)[0] not in (401, 403):
        sys.exit(f"{row} serves a forged credential")


def compare(rig: Rig, rows: Mapping[str, Callable[[], Figures]]) -> None:
    """Prints the rows, with each one's CPU as a multiple of the first's."""
    medians = rig.medians(rows)
    base = next(iter(medians.values()))[CPU]
    print_table({name: {"ratio": figures[CPU] / base, **figures} for name, figures in medians.items()})
    print()


def beside_peers(rig: Rig) -> None:
    """CPU a request beside the other proxies"""
    others = ("nginx/plain", "haproxy/plain", "envoy/plain", "haproxy/jwt", "envoy/jwt")
    compare(
        rig, {row: partial(measure, rig, row) for row in (*others, "gateway/plain", "gateway/jwt", "gateway/apikey")}
    )


def by_body_size(rig: Rig) -> None:
    """the same with other sizes of reply"""
    for size in (size for size in BODY_SIZES if size != 1024):
        rows = ("nginx/plain", "gateway/plain", "gateway/jwt", "gateway/apikey")
        compare(rig, {f"{row}, {size} B": partial(measure, rig, row, body=size) for row in rows})


def by_route_count(rig: Rig) -> None:
    """from 10 to 10,000 routes"""
    compare(rig, {f"{count} routes": partial(measure, rig, "gateway/jwt", routes=count) for count in (10, 10_000)})


def by_caller_count(rig: Rig) -> None:
    """many callers, taking turns"""
    for count in (10_000, 100_000):
        rows = ("envoy/jwt", "gateway/jwt", "gateway/apikey")
        compare(rig, {f"{row}, {count:,}": partial(measure, rig, row, callers=count) for row in rows})


def by_worker_count(rig: Rig) -> None:
    """one worker and two, both free to use either core"""
    compare(rig, {f"WORKERS={n}": partial(measure, rig, "gateway/jwt", workers=n, cores="0,1") for n in (1, 2)})
