"""A Flask app that reports the route it chose and the values it read."""

from collections.abc import Callable
from typing import Any
from uuid import UUID

from flask import Flask, request
from reporting import GUARDS, METHODS, NDJSON, Found, members, ndjson_members, readings, report

CONVERTERS: dict[str, Callable[[Any], object]] = {"int": int, "uuid": UUID}

app = Flask(__name__)


def find(field: str, in_path: str | None) -> Found:
    body = request.get_data()
    return {
        "path": [] if in_path is None else [in_path],
        "query": [*request.args.getlist(field)],
        "header": [*request.headers.getlist(field)],
        "form": [*request.form.getlist(field)],
        "json": ndjson_members(body, field)
        if request.mimetype == NDJSON
        else members(request.get_json(force=True, silent=True), field),
    }


def handle(route: str, value: str | None = None, rest: str = "") -> str:
    read = None
    if guard := GUARDS.get(route):
        read = readings(find(guard["field"], value), CONVERTERS.get(guard["type"], lambda same: same))
    report(request.headers.get("X-Case"), request.method, route, read)
    return "done"


ROUTES = [
    *((f"/{route}{tail}", route) for route in GUARDS for tail in ("", "/<value>", "/<value>/history")),
    ("/admin/<path:rest>", "admin"),
    ("/v2/audit-log", "audit"),
    ("/staff/2fa", "help"),
    ("/staff/price-list", "help"),
    ("/staff/docs/<rest>", "help"),
    ("/staff/<path:rest>", "staff"),
    ("/notes/<rest>", "notes"),
    ("/<path:rest>", "public"),
]
for pattern, name in ROUTES:
    app.add_url_rule(pattern, pattern, handle, methods=METHODS, defaults={"route": name})
