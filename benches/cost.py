"""CPU a request, of a proxy and Redis together, as a multiple of nginx's at the same moment."""

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import certificate
import peers
from callers import ORIGIN, body_of, seed
from pairs import CALLERS, CPU, Side, compare, side_by_side
from rig import BODY_SIZES, USERS_RULE, Figures, Rig, ask, print_table, running, wait_until

WORKS = ("plain", "jwt", "apikey", "browser", "write", "tls")


def gateway_env(rig: Rig, work: str, routes: int = 200, body: int = 1024, **settings: str) -> dict[str, str]:
    rules: dict[str, object] = {}
    if work in ("browser", "tls"):
        rules["cors"] = {"origins": [ORIGIN], "credentials": True}
    if work == "browser":
        settings["TRUSTED_PROXY_HOPS"] = "1"
    if work == "tls":
        settings["TLS_CERT_PATH"], settings["TLS_KEY_PATH"] = certificate.files()
        # Few callers send all of these requests.
        rules["/users/{id}"] = USERS_RULE | {"rate_limit": {"rate_per_sec": 100_000, "burst": 500_000}}
    return rig.gateway_env(routes=routes, body=body, rules=rules, ACCESS_LOG=str(work != "plain"), **settings)


@contextlib.contextmanager
def gateway(
    rig: Rig, work: str, routes: int = 200, body: int = 1024, workers: int = 1, cores: str = "0"
) -> Iterator[int]:
    with rig.running_gateway(gateway_env(rig, work, routes, body, WORKERS=str(workers)), cores) as pid:
        assert_guards(rig, "the gateway", work)
        yield pid


@contextlib.contextmanager
def peer(rig: Rig, name: str, work: str, callers: int, body: int) -> Iterator[int]:
    backend = rig.backends[body]
    if name == "envoy":
        command = peers.envoy(rig, backend, work == "jwt", callers)
    else:
        command = peers.haproxy(rig, backend) if name == "haproxy" else peers.nginx(rig, backend)
    with running(command, "0", rig.port) as pid:
        assert_guards(rig, name, work)
        yield pid


def assert_guards(rig: Rig, name: str, work: str) -> None:
    """A proxy counts only if it serves a good caller, refuses a forged one, and compresses when it is asked to."""
    path, headers = rig.callers.request(work, 0)
    send = partial(ask, rig.port, path, body=body_of(work, 0), method="PATCH", tls=work == "tls")
    wait_until(f"{name} to serve a valid request", lambda: send(headers)[0].status == 200)
    if "Accept-Encoding" in headers and not send(headers)[0].getheader("Content-Encoding"):
        sys.exit(f"{name} does not compress")
    credential = "X-API-Key" if work == "apikey" else "Authorization"
    forged = headers | {credential: headers[credential][:-9] + "A" * 9}
    if work != "plain" and send(forged)[0].status not in (401, 403):
        sys.exit(f"{name} serves a forged credential")


def beside_nginx(rig: Rig, row: str, callers: int = CALLERS, body: int = 1024) -> Figures:
    """`row` is a proxy and its work, such as `envoy/jwt`."""
    name, work = row.split("/")
    builds: dict[str, Path | None] = {"gateway": rig.gateway, "baseline": rig.baseline}
    if build := builds.get(name):
        rig = replace(rig, gateway=build)
        side = Side(partial(gateway, work=work, body=body), work, counts_hits=callers > CALLERS)
    else:
        side = Side(partial(peer, name=name, work=work, callers=callers, body=body), work)
    seed(rig.redis(), callers)
    own, nginx = side_by_side(rig, (side, peers.nginx_side(work, body)), callers)
    total = own.own_us + own.redis_us
    figures = {"times nginx": total / nginx.own_us, CPU: total, "peak MiB": own.peak_mib}
    if own.hit_share is not None:
        figures["hit %"] = 100 * own.hit_share
    return figures | ({"Redis µs": own.redis_us, "Redis commands": own.redis_commands} if build else {})


def of_each_build(rig: Rig, works: tuple[str, ...]) -> list[str]:
    return [f"{build}/{work}" for work in works for build in ("gateway", "baseline")[: 2 if rig.baseline else 1]]


def of_each_work(rig: Rig) -> None:
    """CPU a request for each kind of work"""
    print_table(rig.medians({row: partial(beside_nginx, rig, row) for row in of_each_build(rig, WORKS)}))


def of_each_peer(rig: Rig) -> None:
    """the same for the other proxies; nginx beside itself shows the error"""
    rows = ("nginx/plain", "haproxy/plain", "envoy/plain", "haproxy/jwt", "envoy/jwt")
    print_table(rig.medians({row: partial(beside_nginx, rig, row) for row in rows}))


def by_body_size(rig: Rig) -> None:
    """the same with other sizes of reply"""
    sizes, rows = [size for size in BODY_SIZES if size != 1024], of_each_build(rig, WORKS[:3])
    print_table(
        rig.medians({f"{row}, {size} B": partial(beside_nginx, rig, row, body=size) for size in sizes for row in rows})
    )


def by_caller_count(rig: Rig) -> None:
    """many callers, taking turns"""
    counts, rows = (10_000, 100_000), of_each_build(rig, ("jwt", "apikey"))
    print_table(
        rig.medians({f"{row}, {count:,}": partial(beside_nginx, rig, row, count) for count in counts for row in rows})
    )


def by_route_count(rig: Rig) -> None:
    """10,000 routes beside 10"""
    seed(rig.redis(), CALLERS)
    many, few = (Side(partial(gateway, work="jwt", routes=count)) for count in (10_000, 10))
    print_table(compare(rig, {"10,000 routes, 10": (many, few)}))


def by_worker_count(rig: Rig) -> None:
    """two workers beside one, all free to use either core"""
    seed(rig.redis(), CALLERS)
    two, one = (Side(partial(gateway, work="jwt", workers=count, cores="0,1")) for count in (2, 1))
    print_table(compare(rig, {"1 worker, 1": (one, one), "2 workers, 1": (two, one)}))
