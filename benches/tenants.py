"""What ordinary tenants notice of a hostile one that uses the same rule, backend, Redis and permission service."""

import hashlib
import json
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from callers import TENANTS, seed
from load import Request
from rig import Figures, Rig, free_port, print_table, running
from timetable import NO_ANSWER, Outcome, Planned, send

MAX_CONCURRENCY = 128
# Of all ordinary tenants together. Each has as many known keys as known users.
RATE, KNOWN_USERS = 200, 4 * TENANTS
# Of this many ordinary requests, one has a new user and one a new key. At 20, new users would
# keep step with the permission service's 100 ms, and always meet its queue at the same point.
NEWCOMER_EVERY = 18
KNOWN, NEW_KEY, NEW_USER = "known callers", "first-seen keys", "first-seen users"
# Seconds into a round. Errors count from its start, and latency once every attack is at full strength.
ATTACKS_STEADY_FROM, TIMED_FROM = 2, 3
# An attack that is sent later than this, in seconds, has not kept its rate.
MAX_LAG = 0.5
HOSTILE_TENANT, HOSTILE_ADDRESS = "hostile", "203.0.113.1"
HOSTILE_USERS = ("failing", "slow")
PATH = "/shared"


@dataclass
class Attack:
    name: str
    request: Callable[[int], Request]
    rate: int
    # An open circuit would hide the slow requests, and a full backend the failing ones. So each attack
    # opens with a volley, at a moment of its own.
    volley: int
    volley_at: float
    # It took place only if it got each of these answers.
    signs: tuple[str, ...]

    def plan(self, seconds: int) -> list[Planned]:
        steady = [ATTACKS_STEADY_FROM + n / self.rate for n in range((seconds - ATTACKS_STEADY_FROM) * self.rate)]
        times = [self.volley_at] * self.volley + steady
        return [Planned(due, self.name, sent_from(HOSTILE_ADDRESS, self.request(n))) for n, due in enumerate(times)]


def sent_from(address: str, request: Request) -> Request:
    return request[0], {**request[1], "X-Forwarded-For": address}


def hostile_attacks(rig: Rig) -> list[Attack]:
    def bearer(user: str, **claims: str) -> dict[str, str]:
        return {"Authorization": f"Bearer {rig.callers.signed({'sub': user, 'jti': user, **claims})}"}

    failing, slow = (bearer(user, tenant=HOSTILE_TENANT) for user in HOSTILE_USERS)
    tenantless = bearer("tenantless")
    return [
        Attack(
            "backend failures",
            lambda _: (f"{PATH}/failing", failing),
            rate=50,
            volley=40,
            volley_at=1.5,
            signs=("503 upstream.circuit_open",),
        ),
        # Each takes a second, so 200 want a slot at any time.
        Attack(
            "slow requests",
            lambda _: (f"{PATH}/slow", slow),
            rate=200,
            volley=200,
            volley_at=0.25,
            signs=("200", "503 upstream.overloaded"),
        ),
        Attack(
            "made-up API keys",
            lambda n: (f"{PATH}/items", {"X-API-Key": f"made-up-{n}"}),
            rate=500,
            volley=0,
            volley_at=0,
            signs=("401 auth.invalid_api_key",),
        ),
        # The gateway's 32 calls at once serve 320 a second, so the volley alone is a queue of over 2 s.
        Attack(
            "made-up tenants",
            lambda n: (f"{PATH}/items", {**tenantless, "X-Tenant-ID": f"made-up-{n}"}),
            rate=500,
            volley=700,
            volley_at=1.75,
            signs=("403 rbac.permission_denied", "503 gateway.dependency_unavailable"),
        ),
    ]


def caller_count(seconds: int) -> int:
    return KNOWN_USERS + seconds * RATE // NEWCOMER_EVERY + 1


def ordinary_plan(rig: Rig, seconds: int) -> list[Planned]:
    plan, known = [], 0
    for n in range(seconds * RATE):
        caller = KNOWN_USERS + n // NEWCOMER_EVERY
        if n % NEWCOMER_EVERY == 0:
            kind, work = NEW_USER, "jwt"
        elif n % NEWCOMER_EVERY == NEWCOMER_EVERY // 2:
            kind, work = NEW_KEY, "apikey"
        else:
            kind, work, caller = KNOWN, "apikey" if known % 2 else "jwt", known // 2 % KNOWN_USERS
            known += 1
        request = f"{PATH}/items", rig.callers.request(work, caller)[1]
        plan.append(Planned(n / RATE, kind, sent_from(f"198.51.100.{1 + caller % TENANTS}", request)))
    return plan


def seed_tenants(rig: Rig, callers: int) -> None:
    """Redis has every key, and the permissions of known users only."""
    seed(rig.redis(), callers)
    pipe = rig.redis().pipeline(transaction=False)
    for n in range(callers):
        pipe.hset(f"apikey:{hashlib.sha256(f'key-{n}'.encode()).hexdigest()}", "permissions", "user.read")
    pipe.delete(*(f"rbac:u{n}:t{n % TENANTS}" for n in range(KNOWN_USERS, callers)))
    for user in HOSTILE_USERS:
        pipe.set(f"rbac:{user}:{HOSTILE_TENANT}", json.dumps({"permissions": ["user.read"]}))
    pipe.execute()


def play_round(rig: Rig, attacks: list[Attack]) -> tuple[list[Outcome], list[Outcome]]:
    """The ordinary and the hostile outcomes. The gateway is new, so no circuit or cache outlives a round."""
    seconds = TIMED_FROM + rig.seconds
    ordinary, hostile = ordinary_plan(rig, seconds), [each for attack in attacks for each in attack.plan(seconds)]
    seed_tenants(rig, caller_count(seconds))
    backend_port, permissions_port = free_port(), free_port()
    backends = {
        "app": f"http://127.0.0.1:{rig.backends[1024]}",
        "shared": {"url": f"http://127.0.0.1:{backend_port}", "max_concurrency": MAX_CONCURRENCY},
    }
    rule = {"backend": "shared", "auth": ["jwt", "api_key"], "x-required-permission": "user.read"}
    env = rig.gateway_env(
        rules={"backends": backends, f"{PATH}/**": rule},
        TRUSTED_PROXY_HOPS="1",
        USER_PERMISSIONS_URL=f"http://127.0.0.1:{permissions_port}/permissions/{{tenant_id}}/{{user_id}}",
    )
    mock = [sys.executable, "-B", str(Path(__file__).with_name("mock_service.py"))]
    with (
        running([*mock, str(backend_port)], "1", backend_port),
        running([*mock, str(permissions_port)], "1", permissions_port),
        rig.running_gateway(env),
        ProcessPoolExecutor(2) as processes,
    ):
        start = time.monotonic() + 0.5
        timed = processes.submit(send, rig.port, ordinary, start, is_timed=True)
        untimed = processes.submit(send, rig.port, hostile, start, is_timed=False)
        return timed.result(), untimed.result()


def latency(ordinary: list[Outcome]) -> Figures:
    def percentile(share: int, *kinds: str) -> float:
        times = sorted(each.answered_after for each in ordinary if each.kind in kinds and each.due >= TIMED_FROM)
        return times[len(times) * share // 100] * 1e3

    return {
        "p50 ms": percentile(50, KNOWN, NEW_KEY),
        "p99 ms": percentile(99, KNOWN, NEW_KEY),
        "first-seen users p50 ms": percentile(50, NEW_USER),
        "first-seen users p99 ms": percentile(99, NEW_USER),
    }


def print_answers(title: str, outcomes: Iterable[Outcome]) -> None:
    counts = Counter((each.kind, each.answer) for each in outcomes)
    if counts:
        print(f"\n| {title} | answer | requests |\n| --- | --- | ---: |")
    for (kind, answer), count in sorted(counts.items()):
        print(f"| {kind} | {answer} | {count:,} |", flush=True)


def shortfalls(attack: Attack, hostile: list[Outcome]) -> list[str]:
    """Why a round does not show that the attack took place."""
    own = [each for each in hostile if each.kind == attack.name]
    answers = {each.answer for each in own}
    reasons = [f"none was answered {sign}" for sign in attack.signs if sign not in answers]
    if NO_ANSWER in answers:
        reasons.append("some got no answer")
    if any(each.sent_after > MAX_LAG for each in own if each.due >= TIMED_FROM):
        reasons.append("the load fell behind its rate")
    return [f"the attack by {attack.name} did not take place as planned: {reason}" for reason in reasons]


def compare(rig: Rig, rows: dict[str, list[Attack]]) -> None:
    # With tracking, the gateway knows every real key, and made-up ones cost it nothing shared.
    rig.redis().acl_setuser("default", enabled=True, commands=["-client|tracking"])
    ordinary: dict[str, list[Outcome]] = {name: [] for name in rows}
    hostile: dict[str, list[Outcome]] = {name: [] for name in rows}
    problems: list[str] = []

    def measure(name: str) -> Figures:
        own, others = play_round(rig, rows[name])
        ordinary[name] += own
        hostile[name] += others
        problems.extend(reason for attack in rows[name] for reason in shortfalls(attack, others))
        return latency(own)

    latencies = rig.medians({name: partial(measure, name) for name in rows})
    # Counts are totals, since a median would hide a round with errors.
    errors = {name: [each for each in ordinary[name] if each.answer != "200"] for name in rows}
    print_table(
        {
            name: {
                "ordinary requests": len(ordinary[name]),
                "ordinary errors": len(errors[name]),
                **latencies[name],
                "hostile requests": len(hostile[name]),
            }
            for name in rows
        }
    )
    for name in rows:
        print_answers("attack", hostile[name])
        print_answers(f"ordinary errors, {name}", errors[name])
        if errors[name]:
            problems.append(f"{len(errors[name]):,} ordinary requests failed: {name}")
    if "client|tracking" not in str(rig.redis().acl_log()):
        problems.append("Redis never refused CLIENT TRACKING")
    if problems:
        sys.exit("\n".join(dict.fromkeys(problems)))


def beside_a_hostile_one(rig: Rig) -> None:
    """ten ordinary tenants at 200 requests a second, alone and beside one that makes four attacks at once"""
    compare(rig, {"quiet": [], "beside a hostile tenant": hostile_attacks(rig)})
