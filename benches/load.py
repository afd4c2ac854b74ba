"""Load from wrk, as fast as it is answered, and from `steady_load`, at a fixed rate."""

import re
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from rig import Figures, Rig

Request = tuple[str, dict[str, str]]


def write_requests(rig: Rig, requests: Iterable[Request]) -> str:
    rows = (f"{path}\t{name}\t{value}" for path, headers in requests for name, value in headers.items())
    return rig.write("requests.tsv", "\n".join(rows))


def callers_requests(rig: Rig, work: str, callers: int) -> str:
    return write_requests(rig, (rig.callers.request(work, n) for n in range(callers)))


def wrk(
    rig: Rig, requests: str, seconds: int, connections: int = 64, all_pass: bool = True, body: str | None = None
) -> tuple[int, int]:
    """Cycles through the file `requests`, as POSTs if there is a JSON `body`."""
    request = '"GET", path, {[name] = value}'
    if body is not None:
        request = f'"POST", path, {{[name] = value, ["Content-Type"] = "application/json"}}, [==[{body}]==]'
    script = f"""
        local r, i = {{}}, 0
        function init()
          for line in io.lines("{requests}") do
            local path, name, value = line:match("(.-)\\t(.-)\\t(.*)")
            r[#r + 1] = wrk.format({request})
          end
        end
        function request() i = i % #r + 1; return r[i] end"""
    return run_wrk(rig, script, seconds, connections, all_pass)


def run_wrk(rig: Rig, script: str, seconds: int, connections: int = 64, all_pass: bool = True) -> tuple[int, int]:
    """Returns how many requests were answered, and how many refused."""
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "-s", rig.write("requests.lua", script)]
    out = subprocess.check_output(["wrk", *options, f"http://127.0.0.1:{rig.port}"], text=True)
    answered, refused = re.search(r"(\d+) requests in", out), re.search(r"Non-2xx or 3xx responses: (\d+)", out)
    if not answered or (all_pass and (refused or "Socket errors" in out)):
        sys.exit(f"the run had failures:\n{out}")
    return int(answered[1]), int(refused[1]) if refused else 0


def steady(rig: Rig, requests: str, port: int, rate: int, seconds: int) -> Figures:
    program = rig.dir / "steady_load"
    if not program.exists():
        source = Path(__file__).with_name("steady_load.rs")
        subprocess.run(["rustc", "--edition=2024", "-O", "-o", program, source], check=True)
    out = subprocess.check_output([str(program), str(port), requests, str(rate), str(seconds)], text=True)
    return dict(zip(("req/s", "p50 µs", "p99 µs"), map(float, out.split()), strict=True))
