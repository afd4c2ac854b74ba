"""What a known caller costs with one issuer and with many."""

import contextlib
import json
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from callers import AUDIENCE, ISSUER, seed
from cost import assert_guards
from pairs import Side, compare
from rig import Rig, metric, print_table


def with_issuers(rig: Rig, count: int) -> dict[str, str]:
    """Every rule lists them all, and each has its own keys and prefix. The callers' own sorts in the middle."""
    env = rig.gateway_env()
    jwks_url = env.pop("JWT_PUBLIC_JWKS_URL")
    usual = {"audience": AUDIENCE, "claims": {"permissions": "permissions"}}
    issuers = {
        f"issuer-{n:03}": {**usual, "issuer": f"id-{n}", "jwks_url": f"{jwks_url}?{n}", "user_prefix": f"{n}|"}
        for n in range(count)
    }
    issuers[f"issuer-{count // 2:03}"] = {**usual, "issuer": ISSUER, "jwks_url": jwks_url}
    file = json.loads(Path(env["ROUTE_CONFIG_PATH"]).read_text())
    file |= {"issuers": issuers, "defaults": {"issuers": list(issuers)}}
    return env | {"ROUTE_CONFIG_PATH": rig.write("issuers.json", json.dumps(file))}


@contextlib.contextmanager
def gateway(rig: Rig, count: int) -> Iterator[int]:
    with rig.running_gateway(with_issuers(rig, count)) as pid:
        assert_guards(rig, f"{count} issuers", "jwt")
        yield pid
        # Redis holds no permissions here, and the rule needs one.
        if metric(rig.port, 'gateway_cache_misses_total{cache="permissions"}'):
            sys.exit("mapped permissions were looked up")


def by_issuer_count(rig: Rig) -> None:
    """a known caller with mapped permissions, under 100 issuers and under one, side by side"""
    seed(rig.redis(), 0)
    one, many = (Side(partial(gateway, count=count)) for count in (1, 100))
    print_table(compare(rig, {"1 issuer beside 1": (one, one), "100 issuers beside 1": (many, one)}))
