"""Measures the gateway on loopback. Needs two cores and an otherwise idle machine.

The proxy under test has core 0 to itself; the load, the backend and Redis share core 1.
"""

import argparse
import os
import sys
from collections.abc import Callable
from pathlib import Path

import cost
import delays
import floods
import issuers
import listing
import memory
import proofs
import shadow
import stages
import tenants
import uploads
import withdrawals
from rig import CORES, Rig, open_rig

SCENARIOS: dict[str, Callable[[Rig], None]] = {
    "cpu": cost.of_each_work,
    "peers": cost.of_each_peer,
    "bodies": cost.by_body_size,
    "routes": cost.by_route_count,
    "callers": cost.by_caller_count,
    "issuers": issuers.by_issuer_count,
    "workers": cost.by_worker_count,
    "stages": stages.cpu_of_each,
    "mirror": stages.beside_a_dead_mirror,
    "cache": stages.flood_of_urls,
    "verify": proofs.by_rule_count,
    "shadow": shadow.cpu_of_each,
    "latency": delays.added_latency,
    "tail": delays.at_few_connections,
    "fairness": delays.beside_heavy_traffic,
    "tenants": tenants.beside_a_hostile_one,
    "start": delays.start_up,
    "events": delays.event_to_refusal,
    "scans": withdrawals.among_many_keys,
    "watched": withdrawals.idle_streams,
    "idle": memory.idle_connections,
    "streams": memory.large_streams,
    "uploads": uploads.under_a_condition,
    "floods": floods.survive,
    "lists": listing.among_a_million_keys,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help=", ".join(SCENARIOS))
    parser.add_argument("--gateway", type=Path, default=Path("target/release/api-gateway"))
    parser.add_argument("--baseline", type=Path, help="another build, which some scenarios measure too")
    parser.add_argument("--rounds", type=int, default=5, help="figures are the median of this many")
    parser.add_argument("--seconds", type=int, default=3, help="length of each round")
    args = parser.parse_args()
    if unknown := set(args.scenarios) - set(SCENARIOS):
        parser.error(f"no such scenario: {', '.join(sorted(unknown))}")
    os.environ["PATH"] += f":/usr/sbin:{Path(sys.executable).parent}"
    os.sched_setaffinity(0, {CORES[1]})
    for name in args.scenarios or SCENARIOS:
        print(f"\n## {name}: {SCENARIOS[name].__doc__}\n", flush=True)
        with open_rig(args.gateway.resolve(), args.rounds, args.seconds) as rig:
            rig.baseline = args.baseline and args.baseline.resolve()
            SCENARIOS[name](rig)


if __name__ == "__main__":
    main()
