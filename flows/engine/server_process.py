"""Runs Prefect's server on a socket that the parent opened. Arguments: that socket, and a role."""

import gc
import socket
import sys

from flows.engine.children import exit_with_parent

if __name__ == "__main__":
    exit_with_parent()
    gc.set_threshold(200_000)  # little of what it builds as it starts is garbage
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=sys.argv[2] == "temporary")
    listener = socket.socket(fileno=int(sys.argv[1]))
    uvicorn.Server(uvicorn.Config(app, log_level="error")).run([listener])
