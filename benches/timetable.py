"""Sends each request when it is due, whatever became of the earlier ones, and keeps every answer."""

import asyncio
import gc
import os
import re
import selectors
import time
from typing import NamedTuple

from load import Request

PATIENCE_SECONDS = 10
NO_ANSWER = "no answer"
LENGTH = re.compile(rb"\r\ncontent-length: (\d+)", re.IGNORECASE)
ERROR_TYPE = re.compile(rb'"error_type": ?"([^"]+)"')
Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class Planned(NamedTuple):
    # In seconds from the start.
    due: float
    kind: str
    request: Request


class Outcome(NamedTuple):
    due: float
    kind: str
    # The status, then the `error_type` if there is one.
    answer: str
    # Both in seconds from when the request was due.
    sent_after: float
    answered_after: float


def send(port: int, plan: list[Planned], start: float, is_timed: bool) -> list[Outcome]:
    """Needs a process of its own. `start` is by `time.monotonic`, which all processes share."""
    gc.disable()
    if not is_timed:
        # The timed load shares this core, and goes first.
        os.nice(5)
    # epoll rounds a wait up to a millisecond, which would count as latency. select takes only 1,024 sockets.
    selector = selectors.SelectSelector() if is_timed else selectors.DefaultSelector()
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector)) as runner:
        return runner.run(send_all(port, plan, start))


async def send_all(port: int, plan: list[Planned], start: float) -> list[Outcome]:
    idle: list[Connection] = []

    async def exchange(message: bytes) -> str:
        while idle and idle[-1][0].at_eof():
            idle.pop()[1].close()
        reader, writer = idle.pop() if idle else await asyncio.open_connection("127.0.0.1", port)
        writer.write(message)
        head = await reader.readuntil(b"\r\n\r\n")
        length = LENGTH.search(head)
        assert length, f"no Content-Length: {head!r}"
        error_type = ERROR_TYPE.search(await reader.readexactly(int(length[1])))
        if b"\r\nconnection: close" in head.lower():
            writer.close()
        else:
            idle.append((reader, writer))
        return (head[9:12] + (b" " + error_type[1] if error_type else b"")).decode()

    async def outcome(planned: Planned, message: bytes) -> Outcome:
        due, sent = start + planned.due, time.monotonic()
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                answer = await exchange(message)
        except (OSError, asyncio.IncompleteReadError):
            answer = NO_ANSWER
        return Outcome(planned.due, planned.kind, answer, sent - due, time.monotonic() - due)

    tasks = []
    for planned in sorted(plan, key=lambda planned: planned.due):
        path, headers = planned.request
        fields = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        message = f"GET {path} HTTP/1.1\r\nHost: bench\r\n{fields}\r\n".encode()
        await asyncio.sleep(start + planned.due - time.monotonic())
        tasks.append(asyncio.create_task(outcome(planned, message)))
    outcomes = [await task for task in reversed(tasks)]
    for _, writer in idle:
        writer.close()
    return outcomes
