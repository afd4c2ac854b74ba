"""The callers' tokens and API keys, and what Redis holds about them."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

import jwt
import redis
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

ISSUER, AUDIENCE = "token-service", "platform"
TENANTS = 10
YEAR_2100 = 4_102_444_800
ORIGIN = "https://app.example.com"
# What Chromium adds to a page's call to an API on another host.
BROWSER = {
    "Accept": "application/json, text/plain, */*",
    "Accept-Encoding": "gzip, deflate, br, zstd",
    "Accept-Language": "en-GB,en;q=0.9,de;q=0.8",
    "Origin": ORIGIN,
    "Priority": "u=1, i",
    "Referer": f"{ORIGIN}/courses",
    "Sec-Ch-Ua": '"Chromium";v="150", "Not)A;Brand";v="8"',
    "Sec-Ch-Ua-Mobile": "?0",
    "Sec-Ch-Ua-Platform": '"Windows"',
    "Sec-Fetch-Dest": "empty",
    "Sec-Fetch-Mode": "cors",
    "Sec-Fetch-Site": "same-site",
    "User-Agent": "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/150.0.0.0",
}
LOAD_BALANCER = {
    "Traceparent": "00-7c1e55d09a3b4f62b8d04e1fa6c29b35-5d2f8a61c07e93b4-00",
    "X-Forwarded-For": "198.51.100.23",
    "X-Forwarded-Proto": "https",
}
HEADERS_OF_WORK = {"browser": BROWSER | LOAD_BALANCER, "tls": BROWSER, "write": {"Content-Type": "application/json"}}


class Callers:
    """The key and tokens are kept in `cache`, since signing 100,000 takes a minute."""

    def __init__(self, cache: Path) -> None:
        cache.mkdir(parents=True, exist_ok=True)
        key_file, self.token_file = cache / "key.pem", cache / "tokens.txt"
        pem = serialization.Encoding.PEM
        if not key_file.exists():
            self.token_file.write_text("")
            made = rsa.generate_private_key(65537, 2048)
            key_file.write_bytes(
                made.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
            )
        key = serialization.load_pem_private_key(key_file.read_bytes(), None)
        assert isinstance(key, rsa.RSAPrivateKey)
        self.key, public = key, key.public_key()
        self.public_pem = public.public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo).decode()
        jwk = json.loads(jwt.algorithms.RSAAlgorithm.to_jwk(public))
        self.jwks = json.dumps({"keys": [{**jwk, "kid": "k1", "alg": "RS256", "use": "sig"}]})
        self.tokens = self.token_file.read_text().split()

    def signed(self, claims: Mapping[str, object]) -> str:
        usual = {"iss": ISSUER, "aud": AUDIENCE, "exp": YEAR_2100}
        return jwt.encode({**claims, **usual}, self.key, "RS256", {"kid": "k1"})

    def token(self, n: int) -> str:
        while len(self.tokens) <= n:
            new = len(self.tokens)
            claims = {
                "sub": f"u{new}",
                "tenant": f"t{new % TENANTS}",
                "jti": f"j{new}",
                "login_method": "otp",
                "permissions": ["user.read"],
            }
            self.tokens.append(self.signed(claims))
            with self.token_file.open("a") as file:
                print(self.tokens[-1], file=file)
        return self.tokens[n]

    def request(self, work: str, n: int) -> tuple[str, dict[str, str]]:
        if work == "apikey":
            return f"/partner/{n}", {"X-API-Key": f"key-{n}"}
        # Plain requests carry the token too, so that every proxy moves the same bytes.
        headers = {"Authorization": f"Bearer {self.token(n)}", **HEADERS_OF_WORK.get(work, {})}
        return f"/{'plain' if work == 'plain' else 'users'}/u{n}", headers


def body_of(work: str, n: int) -> str | None:
    if work != "write":
        return None
    return json.dumps({"user_id": f"u{n}", "scores": [{"test": test, "score": 8.25} for test in range(32)]})


def seed(store: redis.Redis, callers: int) -> None:
    """Limits are counted on every request, and never reached."""
    pipe = store.pipeline(transaction=False)
    pipe.flushall()
    for n in range(callers):
        tenant, key_hash = f"t{n % TENANTS}", hashlib.sha256(f"key-{n}".encode()).hexdigest()
        pipe.set(f"rbac:u{n}:{tenant}", json.dumps({"permissions": ["user.read", "user.update"]}))
        pipe.hset(f"apikey:{key_hash}", mapping={"tenant_id": tenant, "tier": "enterprise", "expires_at": 0})
    for n in range(TENANTS):
        pipe.hset(f"tenant:t{n}:config", mapping={"rate_per_sec": 1000, "burst": 5000, "daily_quota": 10**9})
    pipe.execute()
