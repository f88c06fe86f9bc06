"""The viewer's web server: the page's files, and the calls that its scripts make."""

import logging
import secrets
import socket
from collections.abc import Awaitable, Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from ecgtasks.core.errors import EcgflowError
from flows.review.viewer.calls import Calls, ReadOnly
from flows.review.viewer.guard import Guard

log = logging.getLogger(__name__)

PAGE = Path(__file__).with_name("page")
LOOPBACK = "127.0.0.1"
MOST_BODY_BYTES = 100_000  # a conclusion is the longest thing that the page sends


def serve(calls: Calls, port: int, on_ready: Callable[[str], None]) -> None:
    """Serve the viewer on loopback until interrupted. `on_ready` is given its address."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise EcgflowError(
            f"the viewer cannot listen on port {port}: it is in use or not allowed; "
            "--port 0 takes a free one"
        ) from error
    token = secrets.token_urlsafe(24)
    config = uvicorn.Config(
        build_app(calls, token), log_config=None, access_log=False, ws="none", lifespan="off"
    )
    with listener, closing(calls):
        on_ready(f"http://{LOOPBACK}:{listener.getsockname()[1]}/?token={token}")
        uvicorn.Server(config).run([listener])


def build_app(calls: Calls, token: str) -> ASGIApp:
    """Return the viewer as an ASGI application that answers only under `/<token>/`."""
    routes = [
        Route("/api/session", _endpoint(calls.session)),
        Route("/api/records", _endpoint(calls.records)),
        Route("/api/neighbour", _endpoint(calls.neighbour)),
        Route("/api/record", _endpoint(calls.record)),
        Route("/api/signal", _endpoint(calls.signal)),
        Route("/api/marks", _endpoint(calls.marks)),
        Route("/api/questions", _endpoint(calls.questions)),
        Route("/api/time", _endpoint(calls.time)),
        Route("/api/correct", _endpoint(calls.correct), methods=["POST"]),
        Route("/api/undo", _endpoint(calls.undo), methods=["POST"]),
        # In a folder, as in the report, so that its link to ../index.html leads to the list.
        Route("/records/print", _endpoint(calls.printable)),
        Mount("/", StaticFiles(directory=PAGE, html=True)),
    ]
    return Guard(Starlette(routes=[Mount(f"/{token}", routes=routes)]), token)


def _endpoint(call: Callable[..., Any]) -> Callable[[Request], Awaitable[Response]]:
    """Make a route that passes a request's query and JSON body to `call` as arguments.

    A failure is answered in plain words, which the page shows.
    """

    async def answer(request: Request) -> Response:
        try:
            arguments = {**request.query_params, **await _body(request)}
            result = await run_in_threadpool(call, **arguments)
            return result if isinstance(result, Response) else JSONResponse(result)
        except ValidationError as error:
            problem = error.errors()[0]
            return PlainTextResponse(f"{problem['loc'][0]}: {problem['msg']}", 400)
        except (EcgflowError, OSError) as error:
            status = 403 if isinstance(error, ReadOnly) else 400
            return PlainTextResponse(str(error).encode(errors="backslashreplace"), status)
        except Exception as error:
            log.exception("The viewer could not answer a request")
            return PlainTextResponse(f"This is a fault in ecgflow: {error!r}", 500)

    return answer


async def _body(request: Request) -> dict[str, Any]:
    if request.method != "POST":
        return {}
    if int(request.headers.get("content-length", MOST_BODY_BYTES)) >= MOST_BODY_BYTES:
        raise EcgflowError(f"the change is longer than {MOST_BODY_BYTES:,} bytes")
    try:
        return dict(await request.json())
    except (TypeError, ValueError):
        raise EcgflowError("the change is not a JSON object") from None
