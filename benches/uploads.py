"""Resident memory while a condition reads a large multipart upload."""

import contextlib
import hashlib
import http.client
import socket
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from random import Random

from callers import seed
from memory import CHUNK, GIB
from rig import Figures, Rig, fetch, peak_mib, print_table

MAX_ADDED_MIB = 5
# No step waits longer than this for the next byte.
PATIENCE_SECONDS = 60
BOUNDARY = b"----BenchBoundary7MA4YWxkTrZu0gW"
PART = b"--" + BOUNDARY + b"\r\nContent-Disposition: form-data; "
OPENING = PART + b'name="user_id"\r\n\r\nu0\r\n' + PART + b'name="file"; filename="large.bin"\r\n\r\n'
CLOSING = b"\r\n--" + BOUNDARY + b"--\r\n"
# A last part whose head never ends, and no closing boundary.
MALFORMED_CLOSING = b"\r\n" + PART + b'name="user_id'


@dataclass
class Transfer:
    length: int
    digest: bytes


def pieces(closing: bytes) -> Iterator[bytes]:
    # Random bytes have the line ends and dashes of a real file, which a reader has to look at.
    content = Random(1).randbytes(CHUNK)
    yield OPENING
    yield from (content for _ in range(GIB // CHUNK))
    yield closing


def upload(port: int, headers: dict[str, str], closing: bytes) -> tuple[int, Transfer]:
    """Returns the reply's status and what was sent."""
    length, digest = len(OPENING) + GIB + len(closing), hashlib.sha256()
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS)) as connection:
        framing = {"Content-Type": f"multipart/form-data; boundary={BOUNDARY.decode()}", "Content-Length": str(length)}
        connection.request("POST", "/uploads", headers=headers | framing)
        # A gateway that refuses early stops reading, and its reply says why.
        with contextlib.suppress(ConnectionError):
            for piece in pieces(closing):
                digest.update(piece)
                connection.send(piece)
        return connection.getresponse().status, Transfer(length, digest.digest())


def receive(server: socket.socket) -> Transfer:
    """Takes one request, slowly enough that the sender is ahead, and answers it if it is whole."""
    with server.accept()[0] as backend, backend.makefile("rb") as stream:
        backend.settimeout(PATIENCE_SECONDS)
        stream.readline()
        expected = int(http.client.parse_headers(stream)["Content-Length"])
        length, digest = 0, hashlib.sha256()
        time.sleep(2)
        with contextlib.suppress(ConnectionError):
            while length < expected and (piece := stream.read(min(CHUNK, expected - length))):
                length += len(piece)
                digest.update(piece)
        if length == expected:
            backend.sendall(b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 2\r\n\r\n{}")
        return Transfer(length, digest.digest())


def under_a_condition(rig: Rig) -> None:
    """a 1 GiB multipart upload whose `user_id` must be the caller's, whole and then malformed at its end"""
    seed(rig.redis(), 1)
    warm_path, credential = rig.callers.request("jwt", 0)
    rule = {
        "backend": "bulk",
        "x-condition": {"user_id": "{{X-User-ID}}"},
        "max_body_bytes": 2 * GIB,
        "timeout": PATIENCE_SECONDS * 1000,
    }
    rows: dict[str, Figures] = {}

    def measure(name: str, closing: bytes) -> tuple[int, Transfer, Transfer]:
        with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as threads:
            server.settimeout(10)
            url = f"http://127.0.0.1:{server.getsockname()[1]}"
            with rig.running_gateway(rig.gateway_env(rules={"/uploads": rule}, BACKEND_BULK_URL=url)) as pid:
                assert fetch(rig.port, warm_path, credential)[0] == 200
                before = peak_mib(pid)
                receiving = threads.submit(receive, server)
                status, sent = upload(rig.port, credential, closing)
                assert not receiving.exception(), f"{name}: status {status}; the backend: {receiving.exception()!r}"
                received, added = receiving.result(), peak_mib(pid) - before
        rows[name] = {"status": status, "bytes withheld": sent.length - received.length, "MiB added": added}
        return status, sent, received

    whole, malformed = measure("whole", CLOSING), measure("malformed", MALFORMED_CLOSING)
    print_table(rows)
    status, sent, received = whole
    assert status == 200 and received == sent, "the backend did not get the upload as it was sent"
    status, sent, received = malformed
    assert status == 422, "the malformed upload was not refused as such"
    assert GIB // 2 < received.length < sent.length, "the malformed upload was not stopped just before its end"
    assert all(row["MiB added"] < MAX_ADDED_MIB for row in rows.values()), f"over {MAX_ADDED_MIB} MiB"
