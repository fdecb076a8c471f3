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
from retail_spark.workbench import overrides, pages
from retail_spark.workbench.folder import Folder, Publishing
from retail_spark.workbench.render import render_page

HOST = "127.0.0.1"
# By path: the page's template, and the function that gathers its facts.
PAGES = {
    "": ("home", pages.home),
    "search": ("search", pages.search),
    "node": ("node", pages.node_page),
    "orders": ("orders", pages.order_list),
    "range": ("range", pages.range_page),
    "overrides": ("overrides", pages.override_list),
}
FILES = {"orders.csv": pages.orders_file, "scenario.csv": pages.scenario_file}
MAX_FORM_BYTES = 20_000
# A page is tried this often while a run is publishing.
TRIES = 8
SECONDS_BETWEEN_TRIES = 0.25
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
        """Why the request is refused, or None if it is not.

        Another site can make a browser call this port, or point a name of its own at it.
        """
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
        # The page's own script carries this, and the browser runs no other.
        nonce = secrets.token_urlsafe(12)
        response = await self._check_and_answer(request, nonce)
        response.headers.update({**_HEADERS, "Content-Security-Policy": _POLICY.format(nonce)})
        return response

    async def _check_and_answer(self, request: Request, nonce: str) -> Response:
        refusal = self.refusal(request)
        if refusal:
            return PlainTextResponse(refusal, status_code=403)
        size = request.headers.get("content-length", "")
        if request.method == "POST" and not size.isdecimal():
            return PlainTextResponse("A form must state its length.", status_code=411)
        if int(size or 0) > MAX_FORM_BYTES:
            return PlainTextResponse("That form is too long.", status_code=413)
        form = None
        if request.method == "POST":
            body = await request.body()
            form = dict(parse_qsl(body.decode(errors="replace")))
        return await run_in_threadpool(self._answer_with_retries, request, form, nonce)

    def _answer_with_retries(
        self, request: Request, form: dict[str, str] | None, nonce: str
    ) -> Response:
        """While a run publishes, files come and go for a moment."""
        status = 503
        message = "A run may be publishing. Try again in a moment."
        for _ in range(TRIES):
            try:
                folder = Folder(self.config.output)
                page_request = pages.PageRequest(folder, self.config, request.query_params)
                return self._answer(request.path_params["path"], page_request, form, nonce)
            except (Publishing, FileNotFoundError, duckdb.IOException):
                time.sleep(SECONDS_BETWEEN_TRIES)
            except (InputError, PermissionError) as error:
                status = 404 if isinstance(error, pages.NotFound) else 400
                message = str(error)
                break
        facts = {"message": redact(message)}
        html = render_page("error", facts, request=None, token=self.token, nonce=nonce)
        return HTMLResponse(html, status_code=status)

    def _answer(
        self, path: str, request: pages.PageRequest, form: dict[str, str] | None, nonce: str
    ) -> Response:
        facts = {}
        status = 200
        if form is not None and path == "node":
            try:
                overrides.save(request.folder, self.config, pages.requested_node(request), form)
                address = f"/node?{urlencode(request.query)}#override"
                return RedirectResponse(address, status_code=303)
            except InputError as error:
                # The page is shown again, with the reason and with what was typed.
                facts = {"error": redact(str(error)), "form": form}
                status = 400
        if path in FILES:
            headers = {"Content-Disposition": f'attachment; filename="{path}"'}
            return Response(csv_bytes(FILES[path](request)), headers=headers, media_type="text/csv")
        if path not in PAGES:
            raise pages.NotFound("There is no such page.")
        template, gather = PAGES[path]
        facts = gather(request) | facts
        html = render_page(template, facts, request, token=self.token, nonce=nonce)
        return HTMLResponse(html, status_code=status)


def serve_folder(config: Config, port: int, announce: Callable[[str], None]) -> None:
    """Serve until interrupted. `announce` is given the address, with its token."""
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
    # If 0 was asked for, the system has chosen the port.
    port = listener.getsockname()[1]
    workbench = Workbench(config, port)
    app = Starlette(routes=[Route("/{path:path}", workbench.respond, methods=["GET", "POST"])])
    announce(f"http://{HOST}:{port}/?token={workbench.token}")
    # The access log would hold the token.
    settings = uvicorn.Config(app, log_level="warning", access_log=False, proxy_headers=False)
    uvicorn.Server(settings).run([listener])
