"""What listing a million API keys takes, and how long it holds Redis up."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator

import redis
from rig import ADMIN_TOKEN, Figures, Rig, fetch, free_port, peak_mib, print_table, running, wait_until

KEYS, TENANTS, SLOTS = 1_000_000, 1000, 16384
# A master refuses the keys of other masters' slots, so each can be offered all of them.
FILL = """for n = ARGV[1], ARGV[1] + 9999 do
    local tenant = 't' .. n % ARGV[2]
    redis.pcall('HSET', 'apikey:' .. redis.sha1hex(n) .. string.rep('0', 24), 'tenant_id', tenant, 'tier', 'free')
    redis.pcall('SET', 'quota:month:' .. tenant .. ':2030-01', 1)
end"""


@contextlib.contextmanager
def cluster(rig: Rig, masters: int) -> Iterator[list[int]]:
    ports = {free_port(): free_port() for _ in range(masters)}
    with contextlib.ExitStack() as stack:
        for n, (port, bus) in enumerate(ports.items()):
            options = f"--bind 127.0.0.1 --port {port} --cluster-enabled yes --cluster-port {bus} --dir {rig.dir}"
            command = ["redis-server", "--save", "", "--cluster-config-file", f"{port}.conf", *options.split()]
            stack.enter_context(running(command, "1", port))
            node, slots = redis.Redis("127.0.0.1", port), range(SLOTS * n // masters, SLOTS * (n + 1) // masters)
            node.cluster("ADDSLOTSRANGE", str(slots[0]), str(slots[-1]))
            node.cluster("MEET", "127.0.0.1", *map(str, next(iter(ports.items()))))
        nodes = [redis.Redis("127.0.0.1", port) for port in ports]
        wait_until("a whole cluster", lambda: all("'ok'" in str(node.cluster("INFO")) for node in nodes))
        yield list(ports)


def read(rig: Rig, path: str) -> str:
    status, text = fetch(rig.port, path, {"Authorization": f"Bearer {ADMIN_TOKEN}"})
    if status != 200:
        sys.exit(f"{path} got {status}: {text}")
    return text


def list_keys(rig: Rig, tenant: str) -> Figures:
    hashes: set[str] = set()
    cursor, pages = "", 0
    while cursor is not None:
        page = json.loads(read(rig, f"/admin/keys?tenant_id={tenant}&cursor={cursor}"))["data"]
        hashes.update(key["key_hash"] for key in page["keys"])
        cursor, pages = page["next_cursor"], pages + 1
    return {"rows": len(hashes), "pages": pages}


def measure(rig: Rig, name: str, ports: list[int]) -> dict[str, Figures]:
    nodes = [redis.Redis("127.0.0.1", port) for port in ports]
    for node in nodes:
        for first in range(0, KEYS, 10_000):
            node.eval(FILL, 0, first, TENANTS)
        node.config_set("slowlog-log-slower-than", 200)
        node.config_set("slowlog-max-len", 100_000)
    lists: dict[str, tuple[int, Callable[[], Figures]]] = {
        "all keys": (KEYS, lambda: list_keys(rig, "")),
        "one tenant's keys": (KEYS // TENANTS, lambda: list_keys(rig, "t7")),
        "usage": (TENANTS, lambda: {"rows": len(json.loads(read(rig, "/admin/usage?month=2030-01"))["data"])}),
    }
    rows: dict[str, Figures] = {}
    with rig.running_gateway(rig.gateway_env(REDIS_URL=f"redis://127.0.0.1:{ports[0]}")) as pid:
        for kind, (expected, run) in lists.items():
            for node in nodes:
                node.slowlog_reset()
            began = time.monotonic()
            figures = {**run(), "seconds": time.monotonic() - began}
            if figures["rows"] != expected:
                sys.exit(f"{kind}: {figures['rows']} rows, not {expected}")
            logs = [node.slowlog_get(100_000) for node in nodes]
            longest = max(int(entry["duration"]) for log in logs if isinstance(log, list) for entry in log)
            rows[f"{name}, {kind}"] = figures | {"longest command ms": longest / 1000, "peak MiB": peak_mib(pid)}
    return rows


def among_a_million_keys(rig: Rig) -> None:
    """the list of keys and the usage export, among a million API keys of 1,000 tenants"""
    rows = measure(rig, "one node", [rig.redis_port])
    rig.redis().flushall()
    with cluster(rig, 3) as ports:
        print_table(rows | measure(rig, "three masters", ports))
