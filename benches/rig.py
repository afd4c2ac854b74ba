"""What every scenario shares: a backend, Redis, and ways to start and observe a proxy."""

import contextlib
import http.client
import json
import os
import signal
import socket
import ssl
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import certificate
import redis
from callers import AUDIENCE, ISSUER, Callers

ADMIN_TOKEN = "benchmark-admin-token"
BODY_SIZES = (128, 1024, 4096, 32768)
USERS_RULE: dict[str, object] = {
    "method": ["GET", "PATCH"],
    "backend": "app",
    "x-required-permission": "user.read",
    "x-condition": {"user_id": "{{X-User-ID}}"},
    "rate_limit": {"rate_per_sec": 1000, "burst": 5000},
}
Figures = dict[str, float]
# The cores that scenarios call 0 and 1. A container may have been given others, or only one.
CORES = (sorted(os.sched_getaffinity(0)) * 2)[:2]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@dataclass
class Rig:
    gateway: Path
    rounds: int
    seconds: int
    dir: Path
    callers: Callers
    port: int = field(default_factory=free_port)
    redis_port: int = field(default_factory=free_port)
    redis_pid: int = 0
    baseline: Path | None = None
    # One backend port for each size of reply.
    backends: dict[int, int] = field(default_factory=lambda: {size: free_port() for size in BODY_SIZES})

    def write(self, name: str, text: str) -> str:
        (self.dir / name).write_text(text)
        return str(self.dir / name)

    def redis(self) -> redis.Redis:
        return redis.Redis("127.0.0.1", self.redis_port)

    def redis_commands(self) -> int:
        """Commands run so far, those inside scripts included."""
        stats = self.redis().info("stats")
        assert isinstance(stats, dict)
        return int(stats["total_commands_processed"])

    def nginx(self, name: str, http: str) -> list[str]:
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        temp = " ".join(f"{kind}_temp_path {self.dir}/{name}-{kind};" for kind in kinds)
        config = f"""daemon off; master_process off; pid {self.dir}/{name}.pid; events {{ worker_connections 8192; }}
            http {{ access_log off; keepalive_requests 100000000; {temp} {http} }}"""
        return ["nginx", "-e", "stderr", "-c", self.write(f"{name}.conf", config)]

    def gateway_env(
        self, *, routes: int = 200, body: int = 1024, rules: Mapping[str, object] | None = None, **settings: str
    ) -> dict[str, str]:
        backend = f"http://127.0.0.1:{self.backends[body]}"
        file: dict[str, object] = {
            "backends": {"app": backend},
            "/plain/**": {"backend": "app", "public": True, "envelope": False},
            "/users/{id}": USERS_RULE,
            "/partner/**": {"backend": "app", "auth": ["api_key"]},
            **(rules or {}),
        }
        for n in range(routes):
            file[f"/service{n}/items/{{id}}"] = {"backend": "app", "x-required-permission": f"item{n}.read"}
        return {
            "HOST": "127.0.0.1",
            "PORT": str(self.port),
            "WORKERS": "1",
            "ROUTE_CONFIG_PATH": self.write(f"routes-{routes}-{body}.json", json.dumps(file)),
            "REDIS_URL": f"redis://127.0.0.1:{self.redis_port}",
            "JWT_PUBLIC_JWKS_URL": f"{backend}/jwks.json",
            "JWT_ISSUER": ISSUER,
            "JWT_AUDIENCE": AUDIENCE,
            "ADMIN_TOKEN": ADMIN_TOKEN,
            **settings,
        }

    @contextlib.contextmanager
    def running_gateway(self, env: dict[str, str], cores: str = "0") -> Iterator[int]:
        port = int(env["PORT"])
        with running([str(self.gateway)], cores, port, env) as pid:
            wait_until("a ready gateway", lambda: fetch(port, "/readyz", tls="TLS_CERT_PATH" in env)[0] == 200)
            yield pid

    def medians(self, rows: Mapping[str, Callable[[], Figures]]) -> dict[str, Figures]:
        """Rows take turns, so that a change in the machine's speed falls on all of them."""
        rounds = [{name: measure() for name, measure in rows.items()} for _ in range(self.rounds)]
        return {
            name: {key: statistics.median(each[name][key] for each in rounds) for key in rounds[0][name]}
            for name in rows
        }


@contextlib.contextmanager
def open_rig(gateway: Path, rounds: int, seconds: int) -> Iterator[Rig]:
    with tempfile.TemporaryDirectory() as scratch:
        rig = Rig(gateway, rounds, seconds, Path(scratch), Callers(Path("target/bench")))
        rig.write("jwks.json", rig.callers.jwks)
        store = ["redis-server", "--bind", "127.0.0.1", "--port", str(rig.redis_port), "--save", "", "--dir", scratch]
        with running(backend(rig), "1", rig.backends[1024]), running(store, "1", rig.redis_port) as rig.redis_pid:
            yield rig


def backend(rig: Rig) -> list[str]:
    servers = []
    for size, port in rig.backends.items():
        rows = [{"id": n, "name": f"student-{n:04}", "active": True} for n in range(size // 46)]
        body = json.dumps({"items": rows}, separators=(",", ":"))
        # nginx takes no more than 4 KiB in one directive.
        rig.write(f"{size}.json", body)
        from_file = f"try_files /{size}.json =404; error_page 405 =200 /{size}.json;"
        reply = f"return 200 '{body}';" if len(body) < 4000 else from_file
        servers.append(f"""server {{ listen 127.0.0.1:{port} backlog=4096; root {rig.dir};
            location = /jwks.json {{ access_log {rig.dir}/jwks.log; }}
            location /files/ {{ }}
            location / {{ {reply} }} }}""")
    return rig.nginx("backend", "default_type application/json; open_file_cache max=16; " + " ".join(servers))


def write_large_reply(rig: Rig) -> None:
    """Has the backend answer `/files/large.json` with 6 MiB."""
    (rig.dir / "files").mkdir()
    rig.write("files/large.json", json.dumps([{"id": n, "name": f"student-{n:07}"} for n in range(150_000)]))


@contextlib.contextmanager
def running(command: list[str], cores: str, port: int | None, env: dict[str, str] | None = None) -> Iterator[int]:
    """Starts `command` on those cores, waits until `port` accepts, and gives the process's id."""
    with tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(
            ["taskset", "-c", ",".join(str(CORES[int(core)]) for core in cores.split(",")), *command],
            env={"PATH": os.environ["PATH"], **(env or {})},
            stdout=subprocess.DEVNULL,
            stderr=errors,
        )

        def is_listening() -> bool:
            if process.poll() is not None:
                errors.seek(0)
                sys.exit(f"{command[0]} exited: {errors.read().decode()[-1500:]}")
            if port is not None:
                socket.create_connection(("127.0.0.1", port), 1).close()
            return True

        try:
            wait_until(f"{command[0]} to listen", is_listening)
            yield process.pid
        finally:
            process.send_signal(signal.SIGKILL)
            process.wait()


def wait_until(what: str, holds: Callable[[], bool]) -> float:
    """Returns the seconds it took."""
    began = time.monotonic()
    while time.monotonic() - began < 30:
        with contextlib.suppress(OSError, http.client.HTTPException):
            if holds():
                return time.monotonic() - began
        time.sleep(0.001)
    sys.exit(f"gave up waiting for {what}")


def ask(
    port: int,
    path: str,
    headers: dict[str, str] | None = None,
    body: str | None = None,
    *,
    method: str = "POST",
    tls: bool = False,
) -> tuple[http.client.HTTPResponse, bytes]:
    """`method` is for a request with a body."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=5)
    if tls:
        own_certificate = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        own_certificate.load_verify_locations(certificate.files()[0])
        connection = http.client.HTTPSConnection("127.0.0.1", port, timeout=5, context=own_certificate)
    with contextlib.closing(connection):
        connection.request("GET" if body is None else method, path, body, headers or {})
        reply = connection.getresponse()
        return reply, reply.read()


def fetch(
    port: int, path: str, headers: dict[str, str] | None = None, body: str | None = None, *, tls: bool = False
) -> tuple[int, str]:
    reply, content = ask(port, path, headers, body, tls=tls)
    return reply.status, content.decode()


def metric(port: int, name: str) -> float:
    lines = fetch(port, "/metrics")[1].splitlines()
    return sum(float(line.rsplit(" ", 1)[1]) for line in lines if line.startswith((name + "{", name + " ")))


def cpu_seconds(pid: int) -> float:
    """From the process's own clock, as `clock_getcpuclockid` names it. `/proc` counts only hundredths."""
    return time.clock_gettime(~pid << 3 | 2)


def peak_mib(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def print_table(rows: Mapping[str, Figures]) -> None:
    """As Markdown."""
    columns = list(dict.fromkeys(key for figures in rows.values() for key in figures))

    def cell(value: float | None) -> str:
        return "" if value is None else f"{value:,.{0 if abs(value) >= 100 or value == int(value) else 2}f}"

    print(f"| | {' | '.join(columns)} |\n| --- |{' ---: |' * len(columns)}")
    for name, figures in rows.items():
        print(f"| {name} | {' | '.join(cell(figures.get(column)) for column in columns)} |", flush=True)
