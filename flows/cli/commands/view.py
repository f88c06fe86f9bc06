"""`ecgflow view`."""

import webbrowser
from threading import Thread
from typing import TYPE_CHECKING

import click

from flows.cli.options import settings_options

if TYPE_CHECKING:
    from flows.settings import Settings


@click.command("view")
@click.argument("store")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="NUMBER",
    help="The port to listen on, at 127.0.0.1. [default: 0, any free one]",
)
@click.option("--browser/--no-browser", default=True, help="Open the address in a browser.")
@click.option("--read-only", is_flag=True, help="Refuse all corrections.")
@click.option(
    "--reviewer",
    metavar="NAME",
    help="The name that corrections are logged under. [default: your user name]",
)
@settings_options()
def command(
    store: str,
    port: int,
    browser: bool,
    read_only: bool,
    reviewer: str | None,
    settings: "Settings",
) -> None:
    """Check a store's records in the browser, and correct them.

    The address is printed, and holds a token: whoever has it on this machine can see and correct
    the store. Stop the viewer with Ctrl+C.
    """
    from flows.review.viewer.calls import Calls
    from flows.review.viewer.server import serve

    def announce(address: str) -> None:
        click.echo(address)
        click.echo("The viewer is at that address. Stop it with Ctrl+C.", err=True)
        if browser:  # a browser in a terminal would block until it is closed
            Thread(target=webbrowser.open, args=[address], daemon=True).start()

    serve(Calls(store, settings.report, read_only=read_only, reviewer=reviewer), port, announce)
