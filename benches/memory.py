"""Resident memory with many connections, and with large bodies."""

import contextlib
import http.client
import socket
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from rig import Figures, Rig, fetch, metric, peak_mib, print_table

GIB, CHUNK = 1 << 30, 1 << 20


def idle_connections(rig: Rig) -> None:
    """10,000 connections that have each made one request"""
    count = 10_000
    with rig.running_gateway(rig.gateway_env()) as pid, contextlib.ExitStack() as held:
        before = peak_mib(pid)
        for _ in range(count):
            connection = held.enter_context(contextlib.closing(http.client.HTTPConnection("127.0.0.1", rig.port)))
            connection.request("GET", "/plain/idle")
            assert connection.getresponse().read()
        assert metric(rig.port, "gateway_open_connections") >= count
        print_table({"gateway": {"MiB before": before, "peak MiB": peak_mib(pid)}})


def read_slowly(source: socket.socket) -> None:
    """Reads a head and 1 GiB after it, pausing so that the sender is always ahead."""
    with source.makefile("rb") as stream:
        while stream.readline().strip():
            pass
        time.sleep(2)
        for _ in range(GIB // CHUNK):
            assert len(stream.read(CHUNK)) == CHUNK
            time.sleep(0.005)


def send_gib(sink: socket.socket, start: str) -> None:
    sink.sendall(f"{start}\r\nContent-Type: application/octet-stream\r\nContent-Length: {GIB}\r\n\r\n".encode())
    for _ in range(GIB // CHUNK):
        sink.sendall(bytes(CHUNK))


def large_streams(rig: Rig) -> None:
    """1 GiB each way, with a slow reader"""
    rule = {"backend": "bulk", "public": True, "max_body_bytes": 2 * GIB}

    @contextlib.contextmanager
    def watched(figures: Figures) -> Iterator[tuple[socket.socket, socket.socket]]:
        with socket.create_server(("127.0.0.1", 0)) as server:
            url = f"http://127.0.0.1:{server.getsockname()[1]}"
            with rig.running_gateway(rig.gateway_env(rules={"/bulk": rule}, BACKEND_BULK_URL=url)) as pid:
                assert fetch(rig.port, "/plain/warm")[0] == 200
                before = peak_mib(pid)
                with socket.create_connection(("127.0.0.1", rig.port), 30) as client:
                    yield client, server
                figures["MiB added"] = peak_mib(pid) - before

    rows: dict[str, Figures] = {"download": {}, "upload": {}}
    with ThreadPoolExecutor() as threads:
        with watched(rows["download"]) as (client, server):
            client.sendall(b"GET /bulk HTTP/1.1\r\nHost: bench\r\n\r\n")
            with server.accept()[0] as backend:
                backend.recv(CHUNK)
                sending = threads.submit(send_gib, backend, "HTTP/1.1 200 OK")
                read_slowly(client)
                sending.result()
        with watched(rows["upload"]) as (client, server):
            sending = threads.submit(send_gib, client, "PUT /bulk HTTP/1.1\r\nHost: bench")
            with server.accept()[0] as backend:
                read_slowly(backend)
                sending.result()
    print_table(rows)
