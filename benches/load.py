"""Load from wrk and h2load, as fast as it is answered, and from `steady_load`, at a fixed rate."""

import re
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from callers import body_of
from rig import Figures, Rig

Request = tuple[str, dict[str, str]]


class Load(NamedTuple):
    answered: int
    refused: int
    p99_us: float


def message(path: str, headers: dict[str, str], body: str | None = None, method: str = "POST") -> str:
    """One request as it is sent. `method` is for a request with a body."""
    fields = {"Host": "api.example.com", **headers}
    if body is not None:
        fields = {"Content-Type": "application/json", **fields, "Content-Length": str(len(body.encode()))}
    head = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
    return f"{'GET' if body is None else method} {path} HTTP/1.1\r\n{head}\r\n{body or ''}"


def write_requests(rig: Rig, messages: Iterable[str]) -> str:
    """A form feed ends each."""
    return rig.write("requests.http", "".join(f"{each}\f" for each in messages))


def callers_requests(rig: Rig, work: str, callers: int, posted: str | None = None) -> str:
    """With `posted`, they are POSTs of that JSON."""
    method = "PATCH" if posted is None else "POST"
    each = (message(*rig.callers.request(work, n), posted or body_of(work, n), method) for n in range(callers))
    return write_requests(rig, each)


def wrk(rig: Rig, requests: str, seconds: int, connections: int = 64, all_pass: bool = True) -> Load:
    """Cycles through the file `requests`."""
    script = f"""
        local r, i = {{}}, 0
        function init()
          for each in io.open("{requests}"):read("*a"):gmatch("([^\\f]*)\\f") do r[#r + 1] = each end
        end
        function request() i = i % #r + 1; return r[i] end"""
    return run_wrk(rig, script, seconds, connections, all_pass)


def run_wrk(rig: Rig, script: str, seconds: int, connections: int = 64, all_pass: bool = True) -> Load:
    script += '\nfunction done(_, latency) print("p99 " .. latency:percentile(99)) end'
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "-s", rig.write("requests.lua", script)]
    out = subprocess.check_output(["wrk", *options, f"http://127.0.0.1:{rig.port}"], text=True)
    answered, refused = re.search(r"(\d+) requests in", out), re.search(r"Non-2xx or 3xx responses: (\d+)", out)
    if not answered or (all_pass and (refused or "Socket errors" in out)):
        sys.exit(f"the run had failures:\n{out}")
    return Load(int(answered[1]), int(refused[1]) if refused else 0, float(out.split()[-1]))


def h2load(origin: str, requests: Iterable[Request], seconds: int, options: Iterable[str]) -> int:
    """Repeats each request from a process of its own, which can send only one set of headers. All must succeed."""

    def start(path: str, headers: dict[str, str]) -> subprocess.Popen[str]:
        fields = (f"--header={name.lower()}: {value}" for name, value in headers.items())
        command = ["h2load", f"-D{seconds}", *options, *fields, origin + path]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)

    answered = 0
    for out in [load.communicate()[0] for load in [start(*request) for request in requests]]:
        succeeded = re.search(r"([1-9]\d*) succeeded, 0 failed, 0 errored", out)
        if not succeeded:
            sys.exit(f"the run had failures:\n{out}")
        answered += int(succeeded[1])
    return answered


def browsers(rig: Rig, seconds: int) -> int:
    """16 callers over TLS and HTTP/2, each with one connection and four requests at a time."""
    requests = [rig.callers.request("tls", n) for n in range(16)]
    return h2load(f"https://127.0.0.1:{rig.port}", requests, seconds, ["-c1", "-m4"])


def steady(rig: Rig, requests: str, port: int, rate: int, seconds: int) -> Figures:
    program = rig.dir / "steady_load"
    if not program.exists():
        source = Path(__file__).with_name("steady_load.rs")
        subprocess.run(["rustc", "--edition=2024", "-O", "-o", program, source], check=True)
    out = subprocess.check_output([str(program), str(port), requests, str(rate), str(seconds)], text=True)
    return dict(zip(("req/s", "p50 µs", "p99 µs"), map(float, out.split()), strict=True))
