"""How long `verify` takes, as the route file grows."""

import json
import statistics
import subprocess
import sys
import time

from rig import Figures, Rig, print_table

BACKENDS, INVARIANTS = 20, 100
WRITES = ["POST", "PUT", "PATCH", "DELETE"]
OWN_TENANT = {"tenant_id": "{{X-Tenant-ID}}"}
Json = dict[str, object]


def route_file(rules: int) -> Json:
    """Ten rules for each resource, which is in one of 20 services, each with a backend of its own."""
    backends = {f"s{n}": f"http://127.0.0.1:{9000 + n}" for n in range(BACKENDS)}
    routed = {"id": "beta", "priority": 1, "backend": "beta", "match": {"base_path": "s0", "headers": {"x-beta": "1"}}}
    file: Json = {
        "backends": backends | {"beta": "http://127.0.0.1:8998", "replica": "http://127.0.0.1:8999"},
        "routing": {"rules": [routed]},
    }
    for n in range(rules // 10):
        service = f"s{n % BACKENDS}"
        base, own = f"/{service}/r{n}", {"backend": service, "x-condition": OWN_TENANT}
        read = own | {"method": "GET", "x-required-permission": [service, f"r{n}.read"]}
        write = own | {"x-required-permission": [service, f"r{n}.write"]}
        either = [{"x-required-permission": f"r{n}.any"}, {"x-condition": {"user_id": "{{X-User-ID}}"}}]
        file |= {
            base: [read | {"fallback_backend": "replica"}, write | {"method": "POST"}],
            f"{base}/{{id}}": [
                read | {"mirror": {"backend": "replica"}},
                write | {"method": "PATCH", "any_of": either},
                own | {"method": "DELETE", "x-required-permission": [service, "delete"]},
            ],
            f"{base}/{{id}}/files/**": read | {"auth": ["jwt", "api_key"]},
            f"{base}/admin/**": own | {"x-required-permission": [service, "admin"]},
            f"/v1{base}/export": read | {"strip_prefix": "/v1"},
            f"/old{base}/{{id}}": read | {"rewrite": f"{base}/{{id}}"},
            f"/docs{base}/**": {"backend": service, "method": "GET", "public": True},
        }
    return file


def of_each_service() -> list[Json]:
    """Each is about a twentieth of the rules."""
    kinds: list[list[Json]] = [
        [
            {"paths": f"/{name}/**", "requires": {"x-required-permission": name}},
            {"backend": name, "except": "/docs/**", "requires": {"x-condition": OWN_TENANT}},
            {"backend": name, "paths": f"/{name}/*/admin/*/**", "requires": {"x-required-permission": name}},
            {"paths": f"/{name}/*/*", "except": "/*/*/admin", "method": "DELETE", "requires": {"auth": "jwt"}},
            {"backend": "replica", "paths": f"/{name}/**", "method": WRITES, "requires": "closed"},
        ]
        for name in (f"s{n}" for n in range(BACKENDS))
    ]
    return [invariant for service in kinds for invariant in service]


def of_every_rule() -> list[Json]:
    kinds: list[Json] = [
        {"except": "/docs/**", "requires": {}},
        {"except": "/docs/**", "requires": {"x-condition": OWN_TENANT}},
        {"method": WRITES, "requires": {"auth": "jwt"}},
        {"except": "/docs/**", "requires": {"issuers": "default", "auth": ["jwt", "api_key"]}},
    ]
    return kinds * (INVARIANTS // len(kinds))


def broken() -> list[Json]:
    return [
        invariant | {"requires": {"x-required-permission": "root"}}
        for invariant in of_every_rule()[:50] + of_each_service()[::5][:10] * 5
    ]


def seconds(rig: Rig, routes: str, invariants: list[Json], holding: int) -> float:
    named = [invariant | {"name": str(n)} for n, invariant in enumerate(invariants)]
    command = [str(rig.gateway), "verify", routes, rig.write("invariants.json", json.dumps(named)), "--json"]
    began = time.monotonic()
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    taken = time.monotonic() - began
    found = json.loads(ran.stdout or "[]")
    held, shown = sum(it["holds"] and "warning" not in it for it in found), sum("example" in it for it in found)
    if (held, shown) != (holding, len(invariants) - holding):
        sys.exit(f"{held} invariants held and {shown} had an example, of {len(invariants)}: {ran.stderr[:500]}")
    return taken


def by_rule_count(rig: Rig) -> None:
    """seconds that `verify` takes for 100 invariants, loading included"""
    files = {rules: rig.write(f"routes-{rules}.json", json.dumps(route_file(rules))) for rules in (1000, 10_000)}
    rows: dict[str, Figures] = {}
    for name, invariants, holding in (
        ("each about one service", of_each_service(), INVARIANTS),
        ("each about every rule", of_every_rule(), INVARIANTS),
        ("all broken", broken(), 0),
    ):
        rounds = [[seconds(rig, file, invariants, holding) for file in files.values()] for _ in range(rig.rounds)]
        few, many = (statistics.median(column) for column in zip(*rounds, strict=True))
        rows[name] = {"1,000 rules": few, "10,000 rules": many, "ratio": many / few}
    print_table(rows)
