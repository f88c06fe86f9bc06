"""`ecgflow export`."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from flows.cli import SOME_FAILED
from flows.cli.words import echo_some, plural, warn_of_unapplied
from storage.names import printable

SIGNAL_FORMATS = ("wfdb", "edf", "csv")
FORMATS = {  # of each kind of export; the first is the default
    "annotations": ("wfdb",),
    "waves": ("wfdb",),
    "clean": SIGNAL_FORMATS,
    "restored": SIGNAL_FORMATS,
    "archives": ("ecgz",),
    "tables": ("csv", "parquet"),
    "phases": ("csv", "parquet"),
    "dataset": ("zarr",),
    "corrections": ("csv",),
    "questions": ("csv", "parquet"),
}
OWN_OPTIONS = {  # those that only one kind takes
    "restored": ("salvage",),
    "phases": ("events", "sheet", "window_s", "step_s"),
    "dataset": ("rate_hz", "length_s", "lead"),
}
WRITTEN = {"phases": "row", "corrections": "row", "questions": "row"}  # if not records
CORRECTED = ("annotations", "waves", "tables", "phases", "dataset", "questions")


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
@click.option("--machine", is_flag=True, help="The machine's own results, without corrections.")
@click.option("--anonymous", is_flag=True, help="Leave out header comments and dates. Ids stay.")
@click.option(
    "--salvage", is_flag=True, help="restored: the intact blocks of damaged archives too."
)
@click.option(
    "--events",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="phases: a table of record, phase, start_s and end_s. Times may be clock times.",
)
@click.option("--sheet", metavar="NAME", help="phases: the sheet of that table, in a workbook.")
@click.option("--window-s", type=float, help="phases: sliding windows of this length.")
@click.option("--step-s", type=float, help="phases: from window to window. [default: their length]")
@click.option("--rate-hz", type=float, default=250, help="dataset: its rate. [default: 250]")
@click.option("--length-s", type=float, default=10, help="dataset: its length. [default: 10]")
@click.option(
    "--lead",
    multiple=True,
    metavar="NAME",
    help="dataset: a lead to take. Repeat it for each, in order. [default: the standard twelve]",
)
def command(
    store: str,
    folder: Path,
    what: str,
    format: str | None,
    only: tuple[str, ...],
    findings: tuple[str, ...],
    replace: bool,
    machine: bool,
    anonymous: bool,
    **options: Any,
) -> int:
    """Write results from STORE into DIR.

    Nothing is overwritten without --replace. If an export stops, the same command finishes it.

    \b
    annotations  <id>.ecgflow, WFDB annotations of beats, rhythms and quality
    waves        <id>.waves, WFDB annotations of each beat's P, QRS and T
    clean        the clean signal, at 1 uV a step
    restored     the original signal, decoded from the archives
    archives     <id>.ecgz, each enough to restore its record
    tables       records, beats, episodes, hours, findings, diagnoses and leads
    phases       heart rate, HRV and intervals for each phase of a protocol
    dataset      dataset.zarr: signals, median beats and labels, to train on
    corrections  corrections.csv, which `ecgflow correct` reads
    questions    questions.csv: the beats whose answers would change most
    """
    format = format or FORMATS[what][0]
    _check_options(what, format)
    from storage.export.selection import select_records
    from storage.reading import open_store

    opened, shown = open_store(store, corrected=not machine), printable(str(folder))
    if what == "tables":
        from storage.export.tables import write_tables

        damaged: dict[str, str] = {}
        paths = write_tables(
            opened, folder, format, damaged.__setitem__, anonymous=anonymous, replace=replace
        )
        echo_some("Listed as failed", list(damaged.items()), err=True)
        click.echo(f"Wrote {', '.join(path.name for path in paths)} to {shown}")
        return max(SOME_FAILED if damaged else 0, warn_of_unapplied(opened, opened.rows()))

    earlier = what not in ("phases", "dataset")  # they would count a recording twice
    rows = select_records(opened, only, findings, copies=what != "dataset", earlier=earlier)
    own: dict[str, Any] = {name: options[name] for name in OWN_OPTIONS.get(what, ())}
    own["replace"] = replace
    if what == "phases":
        from storage.export.phases import write_phases

        done = write_phases(opened, folder, rows, format, anonymous=anonymous, **own)
    elif what == "dataset":
        from storage.export.dataset import write_dataset

        own["leads"] = own.pop("lead")
        done = write_dataset(opened, folder, rows, anonymous=anonymous, **own)
    elif what == "corrections":
        from storage.export.review import write_corrections

        done = write_corrections(opened, folder, rows, format, anonymous=anonymous, **own)
    elif what == "questions":
        from storage.export.review import write_questions

        done = write_questions(opened, folder, rows, format, **own)
    else:
        from storage.export.records import export_records

        done = export_records(opened, folder, what, rows, format=format, anonymous=anonymous, **own)
    for heading, notes in [*done.notes.items(), ("Not written", done.failures)]:
        echo_some(heading, list(notes.items()), err=True)
    click.echo(f"Wrote {plural(done.written, WRITTEN.get(what, 'record'))} ({what}) to {shown}")
    status = warn_of_unapplied(opened, rows) if what in (*CORRECTED, "corrections") else 0
    return SOME_FAILED if done.failures else status


def _check_options(what: str, format: str) -> None:
    """Refuse a flag that would have no effect."""
    context = click.get_current_context()
    given = {
        n for n in context.params if context.get_parameter_source(n) != ParameterSource.DEFAULT
    }
    if format not in FORMATS[what]:
        raise click.UsageError(f"--what {what} is written as {' or '.join(FORMATS[what])}.")
    if what == "tables" and given & {"only", "findings"}:
        flag = "--record" if "only" in given else "--finding"
        raise click.UsageError(f"{flag} does not go with --what tables.")
    if "machine" in given and what not in CORRECTED:
        raise click.UsageError(f"--machine does not go with --what {what}.")
    for kind, names in OWN_OPTIONS.items():
        for name in sorted(given.intersection(names)) if kind != what else ():
            raise click.UsageError(f"--{name.replace('_', '-')} goes with --what {kind}.")
    if {"events", "window_s"} <= given:
        raise click.UsageError("Give --events or --window-s, not both.")
    for name, needed in (("sheet", "events"), ("step_s", "window_s")):
        if name in given and needed not in given:
            raise click.UsageError(f"--{name} goes with --{needed}.".replace("_", "-"))
