"""`ecgflow report`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from flows.cli.options import settings_options

if TYPE_CHECKING:
    from flows.settings import Settings


@click.command("report")
@click.argument("store")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Where the report goes, instead of beside the store.",
)
@click.option("--record", metavar="ID", help="Add this record's page to the report.")
@click.option(
    "--at",
    metavar="TIME",
    help="With --record, draw the strips around this time, written as its page writes times:"
    " 01:23:45. With a leading +, the time since the record's start.",
)
@settings_options("report")
def command(
    store: str, out: Path | None, record: str | None, at: str | None, settings: "Settings"
) -> None:
    """Draw the HTML report of a store, and print its path."""
    if at is not None and record is None:
        raise click.UsageError("--at needs --record, to say which record")

    from storage.reading import open_store
    from storage.report import render_record, render_report

    if record is None:
        click.echo(render_report(open_store(store), out, settings.report))
    else:
        click.echo(render_record(open_store(store), record, at, out, settings.report))
