"""`ecgflow compress`."""

from contextlib import closing
from pathlib import Path

import click

from flows.cli import SOME_FAILED
from flows.cli.options import settings_options
from flows.cli.progress import TerminalProgress, announce_compiling
from flows.cli.words import echo_some, plural, size
from flows.progress import reporting_to
from flows.settings import Settings
from storage.names import printable


@click.command()
@click.argument("sources", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--out",
    "folder",
    metavar="DIR",
    type=click.Path(path_type=Path, file_okay=False),
    required=True,
    help="Where the .ecgz files go.",
)
@settings_options("read", "compress", "execution", only=("workers",))
def command(sources: tuple[str, ...], folder: Path, settings: Settings) -> int:
    """Write an .ecgz archive of each record, and check it. Nothing is overwritten.

    FILE is a record in any format that `ecgflow run` reads, or a folder of them, which is
    shared among all the cores.
    """
    if settings.compress.target == "none":
        raise click.UsageError("--compress none would write nothing; choose another target.")
    from flows.compress import compress_records
    from storage.reading.inputs import find_records

    entries = [entry for source in sources for entry in find_records(source, settings.read)]
    failures, written = [], 0
    announce_compiling()
    with (
        reporting_to(TerminalProgress()),
        closing(compress_records(list(dict.fromkeys(entries)), folder, settings)) as outcomes,
    ):
        for outcome in outcomes:
            if result := outcome.result:
                written += 1
                click.echo(
                    f"{printable(str(outcome.path))}: {size(result.archive_bytes)}, "
                    f"CR {result.ratio:.1f}, "
                    f"PRDN {max(lead.prdn_pct for lead in result.errors):.2f}, "
                    f"largest error {max(lead.max_uv for lead in result.errors):.0f} uV"
                )
                for warning in result.warnings:
                    click.echo(printable(f"  {outcome.record_id}: {warning}"), err=True)
            elif outcome.is_skipped:
                click.echo(printable(f"Skipped {outcome.message}"), err=True)
            else:
                failures.append((outcome.record_id, outcome.message))
    echo_some("Not written", failures, err=True)
    click.echo(f"Wrote {plural(written, 'archive')} to {printable(str(folder))}")
    return SOME_FAILED if failures or not written else 0
