"""`ecgflow serve`."""

import click

from flows.cli.options import GroupedHelp, settings_options
from flows.settings import Settings


@click.command(cls=GroupedHelp)
@click.argument("source")
@click.option("--out", metavar="STORE", required=True, help="The Zarr store.")
@click.option("--cron", required=True, metavar="SCHEDULE", help='When to run, such as "0 2 * * *".')
@click.option("--timezone", metavar="NAME", help="Of the schedule (this machine's).")
@click.option(
    "--port", type=click.IntRange(1, 65535), help="Of the local Prefect UI (4200 if free)."
)
@settings_options(*Settings.model_fields)
def command(
    source: str, out: str, cron: str, timezone: str | None, port: int | None, settings: Settings
) -> None:
    """Run over SOURCE on a schedule, until stopped.

    It uses the Prefect server that PREFECT_API_URL or your profile names, or else starts one.
    """
    from flows.schedule import serve

    serve(source, out, settings, cron=cron, timezone=timezone, port=port, say=click.echo)
