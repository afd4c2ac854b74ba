"""A FastAPI app that reports the route it chose and the values it read."""

from collections.abc import Awaitable, Callable
from uuid import UUID

from fastapi import FastAPI, Request
from pydantic import BaseModel
from reporting import GUARDS, METHODS, NDJSON, Found, json_members, ndjson_members, readings, report


class Typed(BaseModel):
    """One field for each type that a guarded value can have."""

    as_text: str | None = None
    as_bool: bool | None = None
    as_int: int | None = None
    as_uuid: UUID | None = None


app = FastAPI(openapi_url=None)


async def find(request: Request, field: str) -> Found:
    body = await request.body()
    is_ndjson = request.headers.get("content-type", "").startswith(NDJSON)
    async with request.form() as form:
        return {
            "path": [value for name, value in request.path_params.items() if name == "value"],
            "query": [*request.query_params.getlist(field)],
            "header": [*request.headers.getlist(field)],
            "form": [value for value in form.getlist(field) if isinstance(value, str)],
            "json": (ndjson_members if is_ndjson else json_members)(body, field),
        }


def handler(route: str) -> Callable[[Request], Awaitable[str]]:
    async def handle(request: Request) -> str:
        read = None
        if guard := GUARDS.get(route):
            name = f"as_{guard['type']}"
            found = await find(request, guard["field"])
            read = readings(found, lambda value: getattr(Typed.model_validate({name: value}), name))
        report(request.headers.get("X-Case"), request.method, route, read)
        return "done"

    return handle


ROUTES = [
    *((f"/{route}{tail}", route) for route in GUARDS for tail in ("", "/{value}", "/{value}/history")),
    ("/admin/{rest:path}", "admin"),
    ("/v2/audit-log", "audit"),
    ("/staff/2fa", "help"),
    ("/staff/price-list", "help"),
    ("/staff/docs/{rest}", "help"),
    ("/staff/{rest:path}", "staff"),
    ("/notes/{rest}", "notes"),
    ("/{rest:path}", "public"),
]
for pattern, route_name in ROUTES:
    app.add_api_route(pattern, handler(route_name), methods=METHODS)
