"""Lets mcp_test.go drive the official client. Each POST is a command, as in ../mcp/client.mjs."""

import asyncio
import sys
from typing import Any

import httpx2
import uvicorn
from mcp import Client, MCPError
from mcp.client.auth.extensions.client_credentials import ClientCredentialsOAuthProvider
from mcp.client.streamable_http import streamable_http_client
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route


class Tokens:
    tokens: Any = None

    async def get_tokens(self) -> Any:
        return self.tokens

    async def set_tokens(self, tokens: Any) -> None:
        self.tokens = tokens


class Connection:
    """A client must be closed by the task that opened it, so each has a task of its own."""

    def __init__(self, command: dict[str, Any]) -> None:
        self.client = asyncio.get_running_loop().create_future()
        self.closing = asyncio.Event()
        self.content_types: set[str] = set()
        self.task = asyncio.create_task(self.run(command))

    async def note(self, response: httpx2.Response) -> None:
        self.content_types.add(response.headers.get("content-type", ""))

    async def run(self, command: dict[str, Any]) -> None:
        url = command["url"]
        auth = ClientCredentialsOAuthProvider(url, Tokens(), command["agent"], "secret", issuer=command["issuer"])
        headers = {"X-Answer-As": command["form"]}
        async with httpx2.AsyncClient(auth=auth, headers=headers, event_hooks={"response": [self.note]}, timeout=60) as http:
            mode = "legacy" if command["revision"] < "2026" else "auto"
            async with Client(streamable_http_client(url, http_client=http), mode=mode) as client:
                self.client.set_result(client)
                await self.closing.wait()


connections: dict[str, Connection] = {}


async def ignore_progress(*_: object) -> None:
    pass


async def ask(client: Client, method: str, params: dict[str, Any]) -> Any:
    match method:
        case "tools/list":
            return await client.list_tools()
        case "tools/call":
            return await client.call_tool(params["name"], params["arguments"], progress_callback=ignore_progress, meta=params.get("_meta"))
        case "resources/read":
            return await client.read_resource(params["uri"])
        case "prompts/get":
            return await client.get_prompt(params["name"], params["arguments"])


async def obey(request: Request) -> JSONResponse:
    command = await request.json()
    if command["method"] == "connect":
        connection = connections[command["connection"]] = Connection(command)
        await next(asyncio.as_completed([connection.client, connection.task]))
        return JSONResponse({"revision": connection.client.result().protocol_version})
    connection = connections[command["connection"]]
    if command["method"] == "close":
        connection.closing.set()
        await connection.task
        return JSONResponse({"contentTypes": list(connection.content_types)})
    try:
        result = await ask(connection.client.result(), command["method"], command["params"])
    except MCPError as error:
        return JSONResponse({"code": error.code, "message": error.message})
    return JSONResponse(result.model_dump(mode="json", by_alias=True, exclude_none=True))


uvicorn.run(Starlette(routes=[Route("/", obey, methods=["POST"])]), port=int(sys.argv[1]), log_level="warning", timeout_keep_alive=600)
