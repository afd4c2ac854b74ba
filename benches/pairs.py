"""Two proxies on one core at the same moment, so that the machine's drift falls on both."""

import contextlib
import statistics
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from load import browsers, callers_requests, wrk
from rig import Figures, Rig, cpu_seconds, free_port, peak_mib

CALLERS = 1000
CPU = "CPU µs"


@dataclass
class Side:
    # Runs the proxy on the given rig's port, and gives its process's id. Checks go after its `yield`.
    start: Callable[[Rig], AbstractContextManager[int]]
    work: str = "jwt"
    # With one, the requests are POSTs of this JSON.
    body: str | None = None


@dataclass
class Cost:
    """Of one side, for one request."""

    own_us: float
    # Redis serves both sides, so these two mean something only if the other side does not use it.
    redis_us: float
    redis_commands: float
    peak_mib: float


def side_by_side(rig: Rig, sides: tuple[Side, Side], callers: int = CALLERS) -> list[Cost]:
    rigs = [replace(rig, port=free_port(), dir=rig.dir / str(side)) for side in range(2)]
    with contextlib.ExitStack() as stack, ThreadPoolExecutor() as pool:
        for own in rigs:
            own.dir.mkdir(exist_ok=True)
        pids = [stack.enter_context(side.start(own)) for own, side in zip(rigs, sides, strict=True)]
        files = [callers_requests(own, side.work, callers, side.body) for own, side in zip(rigs, sides, strict=True)]

        def load(seconds: int) -> list[int]:
            def one(own: Rig, file: str, side: Side) -> int:
                return browsers(own, seconds) if side.work == "tls" else wrk(own, file, seconds).answered

            return list(pool.map(one, rigs, files, sides))

        def counters() -> list[float]:
            return [*map(cpu_seconds, (*pids, rig.redis_pid)), rig.redis_commands()]

        # Long enough for every caller to have called.
        warm_up = 1
        while min(load(warm_up)) < callers:
            warm_up *= 3
        before = counters()
        answered = load(rig.seconds)
        *own_times, store, commands = (after - was for after, was in zip(counters(), before, strict=True))
        return [
            Cost(seconds / count * 1e6, store / count * 1e6, commands / count, peak_mib(pid))
            for pid, seconds, count in zip(pids, own_times, answered, strict=True)
        ]


def compare(rig: Rig, pairs: Mapping[str, tuple[Side, Side]]) -> dict[str, Figures]:
    """The first of each pair against the second."""
    rows = {}
    for name, sides in pairs.items():
        rounds = [side_by_side(rig, sides) for _ in range(rig.rounds)]
        ratios = [100 * first.own_us / second.own_us for first, second in rounds]
        rows[name] = {
            "% more CPU": statistics.median(ratios) - 100,
            "lowest": min(ratios) - 100,
            "highest": max(ratios) - 100,
            CPU: statistics.median(first.own_us for first, _ in rounds),
        }
    return rows
