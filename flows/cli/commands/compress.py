"""`ecgflow compress`."""

from pathlib import Path

import click

from ecgtasks.core.errors import EcgflowError
from flows.cli import SOME_FAILED
from flows.cli.options import settings_options
from flows.cli.progress import announce_compiling
from flows.cli.words import echo_some, plural, size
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
@settings_options("read", "compress")
def command(sources: tuple[str, ...], folder: Path, settings: Settings) -> int:
    """Write an .ecgz archive of each record, and check it. Nothing is overwritten.

    FILE is a record in any format that `ecgflow run` reads, or a folder of them.
    """
    if settings.compress.target == "none":
        raise click.UsageError("--compress none would write nothing; choose another target.")
    from storage.export.archive_files import compress_record
    from storage.reading.inputs import find_records
    from storage.sources import NotAnEcg

    entries = [entry for source in sources for entry in find_records(source, settings.read)]
    failures, written = [], 0
    announce_compiling()
    for entry in dict.fromkeys(entries):
        try:
            path, result = compress_record(entry, folder, settings.read, settings.compress)
        except NotAnEcg as error:
            click.echo(printable(f"Skipped {error}"), err=True)
        except (EcgflowError, OSError) as error:
            failures.append((entry.record_id, str(error)))
        else:
            written += 1
            click.echo(
                f"{printable(str(path))}: {size(result.archive_bytes)}, CR {result.ratio:.1f}, "
                f"PRDN {max(lead.prdn_pct for lead in result.errors):.2f}, "
                f"largest error {max(lead.max_uv for lead in result.errors):.0f} uV"
            )
            for warning in result.warnings:
                click.echo(printable(f"  {entry.record_id}: {warning}"), err=True)
    echo_some("Not written", failures, err=True)
    click.echo(f"Wrote {plural(written, 'archive')} to {printable(str(folder))}")
    return SOME_FAILED if failures or not written else 0
