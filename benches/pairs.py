"""Two proxies on one core at the same moment, so that the machine's drift falls on both."""

import contextlib
import statistics
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from load import browsers, callers_requests, wrk
from rig import Figures, Rig, cpu_seconds, free_port, metric, peak_mib

CALLERS = 1000
CPU = "CPU µs"


@dataclass
class Side:
    # Runs the proxy on the given rig's port, and gives its process's id. Checks go after its `yield`.
    start: Callable[[Rig], AbstractContextManager[int]]
    work: str = "jwt"
    # With one, the requests are POSTs of this JSON.
    body: str | None = None
    # Whether to read how often the gateway's caches had the answer.
    counts_hits: bool = False


@dataclass
class Cost:
    """Of one side, for one request."""

    own_us: float
    # Redis serves both sides, so these two mean something only if the other side does not use it.
    redis_us: float
    redis_commands: float
    peak_mib: float
    hit_share: float | None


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

        def look_ups() -> list[tuple[float, float]]:
            return [hits_and_misses(own) if side.counts_hits else (0, 0) for own, side in zip(rigs, sides, strict=True)]

        # Long enough for every caller to have called.
        warm_up = 1
        while min(load(warm_up)) < callers:
            warm_up *= 3
        looked_up, before = look_ups(), counters()
        answered = load(rig.seconds)
        *own_times, store, commands = (after - was for after, was in zip(counters(), before, strict=True))
        peaks = [*map(peak_mib, pids)]
        shares = map(hit_share, looked_up, look_ups())
        return [
            Cost(seconds / count * 1e6, store / count * 1e6, commands / count, peak, share)
            for seconds, count, peak, share in zip(own_times, answered, peaks, shares, strict=True)
        ]


def hits_and_misses(rig: Rig) -> tuple[float, float]:
    return metric(rig.port, "gateway_cache_hits_total"), metric(rig.port, "gateway_cache_misses_total")


def hit_share(before: tuple[float, float], after: tuple[float, float]) -> float | None:
    hits, misses = after[0] - before[0], after[1] - before[1]
    return hits / (hits + misses) if hits + misses else None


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
