"""Serve the pages to this machine alone, and to whoever has the printed address."""

import secrets
import socket
import time
from collections.abc import Callable
from urllib.parse import parse_qsl, urlencode

import duckdb
import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route

from retail_spark.config import Config
from retail_spark.errors import InputError
from retail_spark.outputs.stored import csv_bytes
from retail_spark.redact import redact
from retail_spark.workbench import drawing, overrides, pages
from retail_spark.workbench.folder import Folder, Publishing

HOST = "127.0.0.1"
PAGES = {
    "": ("home", pages.home),
    "search": ("search", pages.search),
    "node": ("node", pages.node),
    "orders": ("orders", pages.order_list),
    "range": ("range", pages.ranges),
    "overrides": ("overrides", pages.override_list),
}
FILES = {"orders.csv": pages.orders_file, "scenario.csv": pages.scenario_file}
LARGEST_FORM = 20_000
TRIES = 8
_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; script-src 'nonce-{}'; img-src data:; "
    "connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
)
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Workbench:
    def __init__(self, config: Config, port: int) -> None:
        self.config = config
        self.token = secrets.token_urlsafe(24)
        self._hosts = {f"{HOST}:{port}", f"localhost:{port}"}

    def refusal(self, request: Request) -> str | None:
        """Another site can make a browser call this port, or point a name of its own at it."""
        origin = request.headers.get("origin")
        token = request.query_params.get("token", "")
        if request.headers.get("host") not in self._hosts:
            return "The workbench answers only at the address that it printed."
        if origin is not None and origin not in {f"http://{host}" for host in self._hosts}:
            return "The workbench takes no requests from other sites."
        if not secrets.compare_digest(token.encode(), self.token.encode()):
            return "Open the whole address that retail-spark serve printed, with its token."
        return None

    async def respond(self, request: Request) -> Response:
        nonce = secrets.token_urlsafe(12)
        if why := self.refusal(request):
            response: Response = PlainTextResponse(why, 403)
        elif (
            not (size := request.headers.get("content-length", "")).isdecimal()
            and request.method == "POST"
        ):
            response = PlainTextResponse("A form must state its length.", 411)
        elif int(size or 0) > LARGEST_FORM:
            response = PlainTextResponse("That form is too long.", 413)
        else:
            body = await request.body() if request.method == "POST" else None
            form = None if body is None else dict(parse_qsl(body.decode(errors="replace")))
            response = await run_in_threadpool(self._patiently, request, form, nonce)
        response.headers.update({**_HEADERS, "Content-Security-Policy": _POLICY.format(nonce)})
        return response

    def _patiently(self, request: Request, form: dict[str, str] | None, nonce: str) -> Response:
        """While a run publishes, files come and go for a moment."""
        status = 503
        message = "A run may be publishing. Try again in a moment."
        for _ in range(TRIES):
            try:
                visit = pages.Visit(Folder(self.config.output), self.config, request.query_params)
                return self._answer(request.path_params["path"], visit, form, nonce)
            except (Publishing, FileNotFoundError, duckdb.IOException):
                time.sleep(0.25)
            except (InputError, PermissionError) as error:
                status = 404 if isinstance(error, pages.NotFound) else 400
                message = str(error)
                break
        facts = {"message": redact(message)}
        return HTMLResponse(drawing.html("error", facts, None, self.token, nonce), status)

    def _answer(
        self, path: str, visit: pages.Visit, form: dict[str, str] | None, nonce: str
    ) -> Response:
        facts = {}
        status = 200
        if form is not None and path == "node":
            try:
                overrides.enter(visit.folder, self.config, pages.named_node(visit), form)
                return RedirectResponse(f"/node?{urlencode(visit.query)}#override", 303)
            except InputError as error:
                facts = {"fault": redact(str(error)), "form": form}
                status = 400
        if path in FILES:
            attached = {"Content-Disposition": f'attachment; filename="{path}"'}
            return Response(csv_bytes(FILES[path](visit)), 200, attached, "text/csv")
        if path not in PAGES:
            raise pages.NotFound("There is no such page.")
        name, gather = PAGES[path]
        return HTMLResponse(
            drawing.html(name, gather(visit) | facts, visit, self.token, nonce), status
        )


def serve_folder(config: Config, port: int, announce: Callable[[str], None]) -> None:
    try:
        Folder(config.output)
    except (Publishing, FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{config.output} has no results yet. Run a job such as run first."
        ) from None
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        raise InputError(f"Cannot listen on port {port}: {error.strerror}. Try --port 0.") from None
    workbench = Workbench(config, port := listener.getsockname()[1])
    app = Starlette(routes=[Route("/{path:path}", workbench.respond, methods=["GET", "POST"])])
    announce(f"http://{HOST}:{port}/?token={workbench.token}")
    # The access log would hold the token.
    settings = uvicorn.Config(app, log_level="warning", access_log=False, proxy_headers=False)
    uvicorn.Server(settings).run([listener])
