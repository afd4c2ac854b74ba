"""A backend or permission service whose answer the path chooses. Usage: `mock_service.py PORT`"""

import asyncio
import contextlib
import sys

BODY = b'{"permissions":["user.read"]}'
SLOW_SECONDS, PERMISSION_SECONDS = 1.0, 0.1


def answer(path: bytes) -> tuple[int, float]:
    """The status, and the seconds to wait before it."""
    if path.startswith(b"/permissions/"):
        return 403 if b"/made-up-" in path else 200, PERMISSION_SECONDS
    return 500 if path.endswith(b"/failing") else 200, SLOW_SECONDS if path.endswith(b"/slow") else 0


async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(ConnectionError, asyncio.IncompleteReadError):
        while True:
            status, seconds = answer((await reader.readuntil(b"\r\n\r\n")).split(b" ", 2)[1])
            if seconds:
                await asyncio.sleep(seconds)
            head = b"HTTP/1.1 %d \r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n"
            writer.write(head % (status, len(BODY)) + BODY)


async def serve(port: int) -> None:
    server = await asyncio.start_server(converse, "127.0.0.1", port, backlog=1024)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1])))
