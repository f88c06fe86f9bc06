"""Keeps out every request that does not come from the viewer's own page.

Any program on this machine, and any site open in the browser, can reach a loopback port. So a
request must name a loopback host, must not come from another site, and must hold the token. The
printed address has the token as a query, and leads to a folder that is named after it. The page's
relative links then carry it without a cookie, which would go to every other local port too.
"""

from hmac import compare_digest

from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK_NAMES = ("127.0.0.1", "localhost")  # with any port, since an SSH tunnel may change it
SAFETY_HEADERS = [
    (b"cache-control", b"no-store"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"referrer-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
]


class Guard:
    """ASGI middleware that passes on only the requests for paths under `/<token>/`."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *SAFETY_HEADERS]
            await send(message)

        answer = self._own_answer(Request(scope)) or self._app
        await answer(scope, receive, send_safely)

    def _own_answer(self, request: Request) -> Response | None:
        """Return a refusal or a redirection, or None for a request that may pass."""
        host = request.headers.get("host", "")
        if host.partition(":")[0] not in LOOPBACK_NAMES:
            return PlainTextResponse("This viewer answers only at 127.0.0.1.", 421)
        origin = request.headers.get("origin", f"http://{host}")
        site = request.headers.get("sec-fetch-site", "none")
        if origin != f"http://{host}" or site not in ("none", "same-origin"):
            return PlainTextResponse(
                "This viewer refuses requests from other sites. Paste its address instead.", 403
            )
        folder = request.scope["path"].removeprefix("/").partition("/")[0]
        given = folder or request.query_params.get("token", "")
        if not compare_digest(given.encode(errors="replace"), self._token.encode()):
            return PlainTextResponse("Open the address that `ecgflow view` printed.", 403)
        return None if folder else RedirectResponse(f"/{self._token}/", 303)
