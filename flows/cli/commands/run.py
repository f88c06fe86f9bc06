"""`ecgflow run`."""

from collections import Counter, defaultdict

import click

from flows.cli import SOME_FAILED
from flows.cli.options import GroupedHelp, settings_options
from flows.cli.progress import TerminalProgress
from flows.cli.words import (
    by_message,
    duration,
    echo_next,
    echo_some,
    echo_stages,
    echo_table,
    echo_urgent,
    plural,
    size,
)
from flows.engine.errors import RunStopped
from flows.progress import reporting_to
from flows.results.summary import RunSummary
from flows.settings import Settings
from storage.names import printable
from storage.sources.urls import without_credentials


@click.command(cls=GroupedHelp)
@click.argument("source")
@click.option("--out", metavar="STORE", help="The Zarr store: a folder or an s3:// URL. Required.")
@click.option("--dry-run", is_flag=True, help="List the records and the stages due; write nothing.")
@settings_options(*Settings.model_fields)
def command(source: str, out: str | None, dry_run: bool, settings: Settings) -> int:
    """Clean, analyse and compress every new or changed record of SOURCE.

    SOURCE is a folder, one record, a store, an fsspec URL such as s3://bucket/ecg, or
    physionet:mitdb.
    """
    if dry_run:
        return _list(source, out, settings)
    if not out:
        raise click.UsageError("Missing option '--out'.")
    from flows.launch import run

    try:
        with TerminalProgress() as progress, reporting_to(progress):
            summary = run(source, out, settings)
    except RunStopped as error:
        click.echo(f"ecgflow: {printable(without_credentials(str(error)))}", err=True)
        return SOME_FAILED
    _print_summary(summary, without_credentials(out))
    return SOME_FAILED if summary.failures else 0


def _print_summary(summary: RunSummary, out: str) -> None:
    echo_some("Warnings", by_message(summary.warnings), err=True)
    echo_some("Failed", list(summary.failures.items()), err=True)
    echo_some("Not archived, so keep the source for these", by_message(summary.not_archived))
    echo_stages("Stages worked on", summary.stages)
    click.echo(f"{summary} in {duration(summary.seconds)}. Store: {printable(out)}")
    archives = f"; its archives take {size(summary.archive_bytes)}" * bool(summary.archive_bytes)
    click.echo(f"The store takes {size(summary.store_bytes)}{archives}.")
    if summary.clean_bytes:
        click.echo(
            f"{size(summary.clean_bytes)} of it is clean signal, which --no-store-clean leaves out "
            "and `ecgflow prune --drop-clean` frees."
        )
    if summary.lossy:
        click.echo(
            f"Only lossy archives are kept of {plural(summary.lossy, 'record')}; "
            "--compress lossless keeps every sample of an original."
        )
    echo_next("export", out, "tables", "--what", "tables")
    if summary.report:
        click.echo(f"Report: {printable(str(summary.report))}")
    echo_urgent("New urgent findings", summary.urgent)  # last, where it is seen


def _list(source: str, out: str | None, settings: Settings) -> int:
    from flows.planning.scan import scan

    findings = scan(source, out, settings)
    rows = [("record", "status", "leads", "rate", "length", "notes")]
    for found in findings:
        facts = ("", "", "")
        if header := found.header:
            names = ",".join(lead.name for lead in header.leads)
            facts = (names, f"{header.fs_hz:g} Hz", duration(header.duration_s))
        rows.append((found.record, found.status, *facts, "; ".join(found.notes)))
    echo_table(rows)
    due: dict[str, Counter[str]] = defaultdict(Counter)
    for found in findings:
        for stage, reason in found.due.items():
            due[stage][reason] += 1
    echo_stages("Stages due", due)
    if out and not due:
        click.echo("No stage is due.")
    counts = {s: sum(found.status == s for found in findings) for s in ("ok", "skipped", "failed")}
    seconds = sum(found.header.duration_s for found in findings if found.header)
    click.echo(
        f"{plural(counts['ok'], 'record')} with {duration(seconds)} of ECG; {counts['skipped']} "
        f"would be skipped and {counts['failed']} would fail. Nothing was written."
    )
    return SOME_FAILED if counts["failed"] else 0
