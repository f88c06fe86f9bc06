"""The user's Prefect server if one is set, or else one of our own on loopback."""

import os
import socket
import tempfile
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from urllib.parse import urlsplit

from ecgtasks.core.errors import EcgflowError
from flows.engine.children import Child
from storage.sources.urls import without_credentials

USUAL_PORT = 4200
LOOPBACK = ("127.0.0.1", "localhost", "::1")
ENVIRONMENT = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    # Otherwise the server is still recording task runs long after they have ended.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",  # less would be a busy loop
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
}
# A server for one run only keeps its history.
_UNUSED = "UI SERVICES_TRIGGERS SERVICES_EVENT_PERSISTER EVENTS_STREAM_OUT LOGS_STREAM_OUT"
WITHOUT_UI = {f"PREFECT_SERVER_{part}_ENABLED": "false" for part in _UNUSED.split()}


def users_server() -> str | None:
    """Return the URL of the API that the calling flow runs on, or that Prefect's settings name."""
    from prefect.context import FlowRunContext
    from prefect.settings import get_current_settings

    flow_run = FlowRunContext.get()
    return str(flow_run.client.api_url) if flow_run else get_current_settings().api.url


class PrefectServer(ExitStack):
    """The user's server, or else one of our own, which starts in the background at once.

    With a `ui_port` (0 for any) ours is a full one, with a UI and schedules. Its history is in
    Prefect's usual database, so `prefect server start` shows it later.
    """

    def __init__(self, *, verbose: bool, ui_port: int | None = None) -> None:
        from filelock import FileLock
        from prefect.settings import get_current_settings

        super().__init__()
        self._verbose, self._ui_port = verbose, ui_port
        self.url = users_server() or ""
        self.is_ours = not self.url
        self._starting = self.enter_context(ExitStack())
        if self.is_ours:
            with suppress(OSError):  # two servers' migrations of one database would collide
                lock = get_current_settings().home / "ecgflow-start.lock"
                self._starting.enter_context(FileLock(lock))
            self._start()

    def connect(self) -> None:
        """Wait for the server and point Prefect's client at it, or raise EcgflowError."""
        from prefect.settings import PREFECT_API_URL, temporary_settings

        self._bypass_proxies()
        if not self.is_ours:
            return self._check_login()
        with self._starting:
            if not self._comes_up():
                self._start(PREFECT_HOME=self._new_folder())  # the usual one may be read-only
                if not self._comes_up():
                    cause = self._child.last_message()
                    raise EcgflowError(f"Prefect's server did not start: {cause}")
        self.enter_context(temporary_settings({PREFECT_API_URL: self.url}))

    def _start(self, **environment: str) -> None:
        with _listen(self._ui_port) as listener:
            self.url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
            role, own = "temporary", WITHOUT_UI
            if self._ui_port is not None:
                role, own = "full", {"PREFECT_UI_API_URL": self.url}
                own["PREFECT_UI_STATIC_DIRECTORY"] = self._new_folder()
            command = "flows.engine.server_process", str(fd := listener.fileno()), role
            child = Child(command, ENVIRONMENT | own | environment, self._verbose, fd)
        self._child = self.enter_context(child)

    def _comes_up(self) -> bool:
        """Send a request, which waits on the open socket until the server is up or has died."""
        with suppress(OSError), closing(HTTPConnection(urlsplit(self.url).netloc)) as connection:
            connection.request("GET", "/api/health")
            return connection.getresponse().status == 200
        return False

    def _new_folder(self) -> str:
        return self.enter_context(tempfile.TemporaryDirectory(prefix="ecgflow-"))

    def _bypass_proxies(self) -> None:
        """Add a loopback server to `no_proxy`, or Prefect's clients would use `http_proxy`."""
        host, before = urlsplit(self.url).hostname, os.environ.get("no_proxy")
        hosts = before or os.environ.get("NO_PROXY")
        if host in LOOPBACK and hosts != "*":
            os.environ["no_proxy"] = f"{hosts},{host}" if hosts else host
            if before is None:
                self.callback(os.environ.pop, "no_proxy", None)
            else:
                self.callback(os.environ.update, no_proxy=before)

    def _check_login(self) -> None:
        from prefect.client.orchestration import get_client
        from prefect.exceptions import PrefectHTTPStatusError
        from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

        fault, advice = "reach", "start it, or unset PREFECT_API_URL to run without one"
        try:
            with (
                temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 1}),
                get_client(sync_client=True) as client,
            ):
                client.read_flows(limit=1)  # the health route would answer without a login
            return
        except PrefectHTTPStatusError as error:
            cause = f"HTTP status {error.response.status_code}"
            if error.response.status_code in (401, 403):
                fault = "log in to"
                advice = "set PREFECT_API_AUTH_STRING, or PREFECT_API_KEY for Prefect Cloud"
        except Exception as error:
            cause = str(error) or type(error).__name__
        message = f"cannot {fault} the Prefect server at {self.url} ({cause}); {advice}"
        raise EcgflowError(without_credentials(message))


def _listen(ui_port: int | None) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", 0 if ui_port is None else ui_port or USUAL_PORT))
    except OSError as error:
        if ui_port:
            raise EcgflowError(f"--port {ui_port}: {os.strerror(error.errno or 0)}") from error
        return socket.create_server(("127.0.0.1", 0))
