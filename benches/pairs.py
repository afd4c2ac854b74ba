"""Two proxies on one core at the same moment, so that the machine's drift falls on both."""

import contextlib
import statistics
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from cost import CPU
from load import callers_requests, wrk
from rig import Figures, Rig, cpu_seconds, free_port

CALLERS = 1000


@dataclass
class Side:
    # Runs the proxy on the given rig's port, and gives its process's id. Checks go after its `yield`.
    start: Callable[[Rig], AbstractContextManager[int]]
    work: str = "jwt"
    # With one, the requests are POSTs of this JSON.
    body: str | None = None


def side_by_side(rig: Rig, sides: tuple[Side, Side]) -> list[float]:
    """Each one's own CPU a request, in µs."""
    rigs = [replace(rig, port=free_port(), dir=rig.dir / str(side)) for side in range(2)]
    with contextlib.ExitStack() as stack, ThreadPoolExecutor() as pool:
        for own in rigs:
            own.dir.mkdir(exist_ok=True)
        pids = [stack.enter_context(side.start(own)) for own, side in zip(rigs, sides, strict=True)]
        files = [callers_requests(own, side.work, CALLERS) for own, side in zip(rigs, sides, strict=True)]

        def load(seconds: int) -> list[int]:
            def one(own: Rig, file: str, side: Side) -> int:
                return wrk(own, file, seconds, connections=32, body=side.body)[0]

            return list(pool.map(one, rigs, files, sides))

        load(1)
        before = [cpu_seconds(pid) for pid in pids]
        answered = load(rig.seconds)
        return [(cpu_seconds(pid) - was) / count * 1e6 for pid, was, count in zip(pids, before, answered, strict=True)]


def compare(rig: Rig, pairs: Mapping[str, tuple[Side, Side]]) -> dict[str, Figures]:
    """The first of each pair against the second."""
    rows = {}
    for name, sides in pairs.items():
        rounds = [side_by_side(rig, sides) for _ in range(rig.rounds)]
        ratios = [100 * first / second for first, second in rounds]
        rows[name] = {
            "% more CPU": statistics.median(ratios) - 100,
            "lowest": min(ratios) - 100,
            "highest": max(ratios) - 100,
            CPU: statistics.median(first for first, _ in rounds),
        }
    return rows
