"""One gateway through overload and floods: what each costs it and those behind it, and whether it recovers."""

import base64
import contextlib
import json
import socket
import time
from collections.abc import Callable

from callers import seed
from load import callers_requests, message, write_requests, wrk
from rig import Figures, Rig, fetch, peak_mib, print_table, wait_until

CALLERS, DISTINCT, SOCKETS = 1000, 100_000, 15_000
# Of resident memory, which is what a container's limit counts.
MAX_MIB = 512
Counts = tuple[int, int]


def survive(rig: Rig) -> None:
    """each flood in turn against one process; its peak memory is the highest so far"""
    seed(rig.redis(), CALLERS)
    path, good = rig.callers.request("jwt", 0)
    header, payload, signature = rig.callers.token(0).split(".")

    def encoded(value: object) -> str:
        return base64.urlsafe_b64encode(json.dumps(value).encode()).decode().rstrip("=")

    def bad(name: str, value: Callable[[int], str], target: str = path) -> Counts:
        requests = write_requests(rig, (message(target, {name: value(n)}) for n in range(DISTINCT)))
        answered, refused, _ = wrk(rig, requests, rig.seconds, all_pass=False)
        assert answered == refused, "a bad credential was let in"
        return answered, refused

    def slow_clients(sent: bytes) -> Counts:
        with contextlib.ExitStack() as held:
            for _ in range(SOCKETS):
                with contextlib.suppress(OSError):
                    held.enter_context(socket.create_connection(("127.0.0.1", rig.port), 5)).sendall(sent)
            time.sleep(1)
        return 0, 0

    start = b"POST /plain/slow HTTP/1.1\r\nHost: bench\r\n"
    floods: dict[str, Callable[[], Counts]] = {
        "10,240 busy connections": lambda: wrk(rig, callers_requests(rig, "jwt", CALLERS), 10, 10_240, False)[:2],
        "forged tokens": lambda: bad("Authorization", lambda n: f"Bearer {header}.{encoded(n)}.{signature}"),
        "unknown key ids": lambda: bad(
            "Authorization", lambda n: f"Bearer {encoded({'alg': 'RS256', 'kid': str(n)})}.{payload}.{signature}"
        ),
        "made-up API keys": lambda: bad("X-API-Key", lambda n: f"made-up-{n}", "/partner/0"),
        "15,000 half-sent 16 KiB heads": lambda: slow_clients(start + b"Cookie: " + b"c" * 16_000),
        "15,000 half-sent 60 KiB heads": lambda: slow_clients(start + b"Cookie: " + b"c" * 60_000),
        "15,000 half-sent bodies": lambda: slow_clients(start + b"Content-Length: 100000\r\n\r\n" + b"b" * 10_000),
    }

    def jwks_fetches() -> int:
        return len((rig.dir / "jwks.log").read_text().splitlines())

    rows: dict[str, Figures] = {}
    with rig.running_gateway(rig.gateway_env()) as pid:
        for name, flood in floods.items():
            commands, fetches = rig.redis_commands(), jwks_fetches()
            answered, refused = flood()
            rows[name] = {
                "answered": answered,
                "refused": refused,
                "Redis commands": rig.redis_commands() - commands,
                "JWKS fetches": jwks_fetches() - fetches,
                "recovery ms": wait_until(f"recovery from {name}", lambda: fetch(rig.port, path, good)[0] == 200) * 1e3,
                "peak MiB": peak_mib(pid),
            }
    print_table(rows)
    assert all(row["peak MiB"] < MAX_MIB for row in rows.values()), f"over {MAX_MIB} MiB"
