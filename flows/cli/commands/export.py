"""`ecgflow export`."""

from pathlib import Path

import click

from flows.cli import SOME_FAILED
from flows.cli.words import echo_some, plural
from storage.names import printable

SIGNAL_FORMATS = ("wfdb", "edf", "csv")
FORMATS = {  # of each kind of export; the first is the default
    "annotations": ("wfdb",),
    "waves": ("wfdb",),
    "clean": SIGNAL_FORMATS,
    "restored": SIGNAL_FORMATS,
    "archives": ("ecgz",),
    "tables": ("csv", "parquet"),
}


@click.command()
@click.argument("store")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--what", type=click.Choice(FORMATS), required=True, help="What to write.")
@click.option(
    "--format",
    type=click.Choice([*SIGNAL_FORMATS, "parquet"], case_sensitive=False),
    help="Of signals: wfdb (the default), edf or csv. Of tables: csv (the default) or parquet.",
)
@click.option(
    "--record",
    "only",
    multiple=True,
    metavar="ID",
    help="Only this record, or those that match a pattern such as 'ward/*'. May be repeated.",
)
@click.option(
    "--finding",
    "findings",
    multiple=True,
    metavar="KIND",
    help="Only records with this finding, such as atrial_fibrillation. May be repeated.",
)
@click.option("--replace", is_flag=True, help="Replace the files of an earlier export.")
@click.option("--anonymous", is_flag=True, help="Leave out header comments and dates. Ids stay.")
@click.option("--salvage", is_flag=True, help="Restore the intact blocks of damaged archives too.")
def command(
    store: str,
    folder: Path,
    what: str,
    format: str | None,
    only: tuple[str, ...],
    findings: tuple[str, ...],
    replace: bool,
    anonymous: bool,
    salvage: bool,
) -> int:
    """Write results from STORE into DIR.

    Nothing is overwritten without --replace. If an export stops, the same command finishes it.

    \b
    annotations  <id>.ecgflow, WFDB annotations of beats, rhythms and quality
    waves        <id>.waves, WFDB annotations of each beat's P, QRS and T
    clean        the clean signal, at 1 uV a step
    restored     the original signal, decoded from the archives
    archives     <id>.ecgz, each enough to restore its record
    tables       records, beats, episodes and hours
    """
    format = format or FORMATS[what][0]
    if format not in FORMATS[what]:
        raise click.UsageError(f"--what {what} is written as {' or '.join(FORMATS[what])}.")
    if (only or findings) and what == "tables":
        raise click.UsageError(
            f"--{'record' if only else 'finding'} does not go with --what tables."
        )
    if salvage and what != "restored":
        raise click.UsageError("--salvage goes with --what restored.")
    from storage.reading import open_store

    opened, shown = open_store(store), printable(str(folder))
    if what == "tables":
        from storage.export.tables import write_tables

        damaged: dict[str, str] = {}
        paths = write_tables(
            opened, folder, format, damaged.__setitem__, anonymous=anonymous, replace=replace
        )
        echo_some("Listed as failed", list(damaged.items()), err=True)
        click.echo(f"Wrote {', '.join(path.name for path in paths)} to {shown}")
        return SOME_FAILED if damaged else 0
    from storage.export.records import export_records
    from storage.export.selection import select_records

    rows = select_records(opened, only, findings)
    done = export_records(
        opened,
        folder,
        what,
        rows,
        format=format,
        anonymous=anonymous,
        salvage=salvage,
        replace=replace,
    )
    for heading, notes in [*done.notes.items(), ("Not written", done.failures)]:
        echo_some(heading, list(notes.items()), err=True)
    click.echo(f"Wrote {plural(done.written, 'record')} ({what}) to {shown}")
    return SOME_FAILED if done.failures else 0
