"""What a shadow route file costs, and what a gateway without one pays."""

import contextlib
import json
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from callers import seed
from pairs import CALLERS, Side, compare
from rig import Rig, metric, print_table, wait_until
from stages import Fields, gateway

DECISIONS = "gateway_shadow_decisions_total"
# Each is checked after all that the live rule asks, so the candidate repeats every check.
STILL_MET: Fields = {"x-condition": {"user_id": "{{X-User-ID}}", "path.id": "required"}}
NEVER_MET: Fields = {"x-condition": {"user_id": "{{X-User-ID}}", "query.reason": "required"}}


@contextlib.contextmanager
def with_shadow(rig: Rig, fields: Fields, change: str) -> Iterator[int]:
    """The candidate has `fields` on the rule that the load meets. Every request must count as `change`."""
    env = rig.gateway_env()
    file = json.loads(Path(env["ROUTE_CONFIG_PATH"]).read_text())
    file["/users/{id}"] |= fields
    with rig.running_gateway(env | {"SHADOW_ROUTE_CONFIG_PATH": rig.write("shadow.json", json.dumps(file))}) as pid:
        yield pid
        served = partial(metric, rig.port, "api_gateway_request_total")
        wait_until("every request to be counted", lambda: metric(rig.port, DECISIONS) == served())
        dropped, unknown, decided = (
            metric(rig.port, f'{DECISIONS}{{change="{name}"}}') for name in ("dropped", "unknown", change)
        )
        # A request that wrk abandons at the end of a run may be unknown.
        if dropped or decided + unknown != served() or unknown > decided / 100:
            sys.exit(f"of {served():.0f} requests, {decided:.0f} were {change} and {dropped:.0f} were dropped")


def cpu_of_each(rig: Rig) -> None:
    """the first of each pair beside the second, on one core at the same moment, with all threads counted"""
    seed(rig.redis(), CALLERS)
    without_shadow = partial(gateway, fields={})
    usual = Side(without_shadow)
    candidates: dict[str, tuple[Fields, str]] = {
        "an identical candidate": ({}, "same"),
        "a changed rule that still admits": (STILL_MET, "same"),
        "a changed rule that refuses all": (NEVER_MET, "would_refuse"),
    }
    pairs = {"none, none": (usual, usual)}
    if rig.baseline:
        pairs["none, the baseline"] = (usual, Side(partial(without_shadow, binary=rig.baseline)))
    for name, (fields, change) in candidates.items():
        pairs[f"{name}, none"] = (Side(partial(with_shadow, fields=fields, change=change)), usual)
    print_table(compare(rig, pairs))
