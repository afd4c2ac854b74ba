"""A FastAPI app as a team would write one: it streams, redirects, serves a file and publishes its spec."""

import asyncio
import os
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, FastAPI, Response, Security
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse, StreamingResponse
from fastapi.security import HTTPBasic, OAuth2PasswordBearer
from pydantic import BaseModel

# The gateway checks credentials. Here the schemes only describe them.
OAUTH = OAuth2PasswordBearer(tokenUrl="login", auto_error=False)
BASIC = HTTPBasic(auto_error=False)
OWN = {"x-condition": {"user_id": "{{X-User-ID}}"}}

app = FastAPI()
app.add_middleware(CORSMiddleware, allow_origins=["*"], expose_headers=["X-Total-Count"])
may_go_on = asyncio.Semaphore(0)


class Order(BaseModel):
    user_id: str


@app.get("/stream", include_in_schema=False)
async def stream(kind: str, unbuffered: bool = False) -> StreamingResponse:
    async def pieces() -> AsyncIterator[str]:
        yield '{"n":1}\n'
        await may_go_on.acquire()
        yield '{"n":2}\n'

    return StreamingResponse(pieces(), media_type=kind, headers={"X-Accel-Buffering": "no"} if unbuffered else {})


@app.post("/go-on", include_in_schema=False)
async def go_on() -> None:
    may_go_on.release()


@app.api_route("/files/{name}", methods=["GET", "HEAD"], include_in_schema=False)
async def file(name: str) -> FileResponse:
    return FileResponse(os.path.join(os.environ["FILES"], name))


@app.get("/marked", include_in_schema=False)
async def marked() -> Response:
    return Response('{"a":1}'.encode("utf-8-sig"), media_type="application/json")


@app.get("/fields", include_in_schema=False)
async def fields(response: Response, count: int) -> int:
    response.headers.update({f"X-Field-{n}": "1" for n in range(count)})
    return count


@app.get("/echo", include_in_schema=False)
async def echo(q: str) -> str:
    return q


@app.get("/items/", dependencies=[Security(OAUTH, scopes=["item.read"])])
async def list_items(response: Response) -> str:
    response.headers["X-Total-Count"] = "7"
    return "list_items"


@app.post("/login", openapi_extra={"x-public": True})
async def login() -> str:
    return "login"


@app.get("/users/me", openapi_extra={"x-required-permission": None, **OWN})
async def me() -> str:
    return "me"


@app.get("/users/{user_id}.json", openapi_extra=OWN)
async def user(user_id: str) -> str:
    return "user"


@app.post("/orders", openapi_extra={"x-required-permission": "order.create", **OWN})
async def order(body: Order) -> str:
    return "order"


@app.post("/orders/{order_id}:cancel", openapi_extra={"x-required-permission": "order.cancel"})
async def cancel(order_id: str, _: Annotated[object, Depends(BASIC)]) -> str:
    return "cancel"


@app.delete("/v{version}/orders/{order_id}", dependencies=[Security(OAUTH, scopes=["order.delete"])])
async def delete(version: str, order_id: str) -> str:
    return "delete"
