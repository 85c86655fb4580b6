"""A server of documents, made with the official SDK. It checks nobody, and keeps its events so that streams can be resumed.

Two things are for the test. The header X-Answer-As chooses JSON, event streams, or streams with no session.
And a call whose _meta names a gate waits there until the test opens it.
"""

import asyncio
import contextlib
import sys
from collections import defaultdict
from collections.abc import AsyncIterator
from typing import Any

import uvicorn
from mcp.server.mcpserver import Context, MCPServer
from mcp.server.streamable_http import EventCallback, EventMessage, EventStore
from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.routing import Mount, Route
from starlette.types import Receive, Scope, Send

DOCUMENTS = ["acme-plan", "globex-plan", "handbook", "minutes", "salaries"]
reached: dict[str, asyncio.Event] = defaultdict(asyncio.Event)
opened: dict[str, asyncio.Event] = defaultdict(asyncio.Event)


class Document(BaseModel):
    id: str


class Listing(BaseModel):
    documents: list[Document]


class Events(EventStore):
    def __init__(self) -> None:
        self.events: list[tuple[str, Any]] = []

    async def store_event(self, stream_id: str, message: Any) -> str:
        self.events.append((stream_id, message))
        return str(len(self.events) - 1)

    async def replay_events_after(self, last_event_id: str, send_callback: EventCallback) -> str:
        last = int(last_event_id)
        stream_id = self.events[last][0]
        for number, (stream, message) in enumerate(self.events):
            if number > last and stream == stream_id and message is not None:
                await send_callback(EventMessage(message, str(number)))
        return stream_id


async def work(ctx: Context) -> None:
    await ctx.report_progress(1, 2)  # under 2026, only this makes the answer a stream
    gate = (ctx.request_context.meta or {}).get("gate")
    if gate:
        reached[gate].set()
        await opened[gate].wait()


def make_server() -> MCPServer:
    server = MCPServer("documents", log_level="WARNING")

    @server.tool()
    async def read_doc(id: str, ctx: Context) -> str:
        await work(ctx)
        return f"The text of {id}"

    @server.tool()
    async def print_doc(id: str, copies: int, ctx: Context) -> str:
        await work(ctx)
        return f"Printed {copies} of {id}".ljust(copies)

    @server.tool()
    async def list_docs(ctx: Context, prefix: str = "") -> Listing:
        await work(ctx)
        return Listing(documents=[Document(id=id) for id in DOCUMENTS if id.startswith(prefix)])

    @server.tool()
    async def delete_doc(id: str, ctx: Context) -> str:
        await work(ctx)
        return f"Deleted {id}"

    @server.tool()
    async def send_mail(to: str, text: str, ctx: Context) -> str:
        await work(ctx)
        return f"Sent to {to}"

    @server.resource("docs://{id}")
    def document(id: str) -> str:
        return f"The text of {id}"

    @server.prompt()
    def summarize(id: str) -> str:
        return f"Summarize this: The text of {id}"

    return server


servers = {form: make_server() for form in ("json", "stream", "stateless")}
apps = {
    "json": servers["json"].streamable_http_app(json_response=True),
    "stream": servers["stream"].streamable_http_app(event_store=Events()),
    "stateless": servers["stateless"].streamable_http_app(stateless_http=True),
}


async def serve_mcp(scope: Scope, receive: Receive, send: Send) -> None:
    await apps[dict(scope["headers"]).get(b"x-answer-as", b"stream").decode()](scope, receive, send)


async def await_gate(request: Request) -> PlainTextResponse:
    await reached[request.path_params["name"]].wait()
    return PlainTextResponse("reached")


async def open_gate(request: Request) -> PlainTextResponse:
    opened[request.path_params["name"]].set()
    return PlainTextResponse("open")


@contextlib.asynccontextmanager
async def lifespan(_: Starlette) -> AsyncIterator[None]:
    async with contextlib.AsyncExitStack() as running:
        for server in servers.values():
            await running.enter_async_context(server.session_manager.run())
        yield


routes = [Route("/gates/{name}", await_gate), Route("/gates/{name}", open_gate, methods=["POST"]), Mount("/", serve_mcp)]
uvicorn.run(Starlette(routes=routes, lifespan=lifespan), port=int(sys.argv[1]), log_level="warning", timeout_keep_alive=600)
