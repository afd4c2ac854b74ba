"""What the Python apps share. Each prints a line for every request that it acts on."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator, Mapping

# From the test: for each guarded route, the `field` that it reads and that field's `type`.
GUARDS: dict[str, dict[str, str]] = json.loads(os.environ["GUARDS"])
METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"]
NDJSON = "application/x-ndjson"

Found = Mapping[str, list[object]]


def members(document: object, field: str) -> list[object]:
    """The field of a JSON object, or of each object in a list."""
    objects = document if isinstance(document, list) else [document]
    return [each[field] for each in objects if isinstance(each, dict) and field in each]


def json_members(text: bytes, field: str) -> list[object]:
    try:
        return members(json.loads(text), field)
    except ValueError:
        return []


def ndjson_members(body: bytes, field: str) -> list[object]:
    return [value for line in body.splitlines() for value in json_members(line, field)]


def as_text(value: object) -> str | None:
    if value is None:
        return None
    text = json.dumps(value) if isinstance(value, bool | dict | list) else str(value)
    return text[:200].encode(errors="replace").decode()


def readings(found: Found, convert: Callable[[object], object]) -> Iterator[tuple[str, str | None]]:
    """Each value as it came, and as the framework converts it to the field's type."""
    for source, values in found.items():
        for value in values:
            for item in value if isinstance(value, list) else [value]:
                yield source, as_text(item)
                with contextlib.suppress(Exception):
                    if (converted := as_text(convert(item))) not in (None, as_text(item)):
                        yield source, converted


def report(case: str | None, method: str | None, route: str, read: Iterator[tuple[str, str | None]] | None) -> None:
    line = json.dumps({"case": case, "method": method, "route": route, "read": list(read or [])})
    # One write, so that the lines of two threads cannot mix.
    os.write(1, f"{line}\n".encode())
