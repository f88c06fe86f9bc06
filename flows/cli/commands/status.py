"""`ecgflow status`."""

from typing import Any

import click

from flows.cli.words import duration, echo_next, echo_some, echo_table, plural, size
from storage.names import printable
from storage.reading import open_store
from storage.store import Run
from storage.store.lease import live_holder
from storage.store.store import Size

COUNTS = ("done", "unchanged", "skipped", "waiting", "failed")
KINDS = {
    "ok": "ok",
    "damaged": "damaged or lost",
    "failed": "failed",
    "skipped": "skipped",
    "earlier": "earlier ones kept",
    "copies": "further copies kept",
}


@click.command()
@click.argument("store")
@click.option("--runs", "last", type=click.IntRange(1), default=10, help="How many runs to list.")
def command(store: str, last: int) -> None:
    """Show the runs, counts, sizes and failures of STORE, also while a run is going on."""
    opened = open_store(store)
    holder, runs = live_holder(opened.folder), opened.runs(last)
    click.echo(f"Store: {printable(opened.folder.url)}")
    totals, problems = opened.totals(), {} if holder else opened.problems()
    if totals["parts"] or len(runs) > bool(holder):
        _print_totals(totals, opened.size())
    if runs:
        _print_runs(runs, holder)
    elif not problems:
        click.echo("No runs yet.")
    if problems:
        click.echo("Lost or damaged:")
    for problem in problems.values():
        click.echo(printable(f"  {problem}"))
    if problems or totals.get("damaged"):
        echo_next("verify", store)


def _print_runs(runs: list[Run], holder: dict[str, Any] | None) -> None:
    live = holder["progress"] if holder else {}
    rows: list[tuple[str, ...]] = [("started (UTC)", "state", *COUNTS, "time", "source")]
    for run in runs:
        counts = live["counts"] if live.get("run") == run.id else run.counts
        is_known = run.seconds or run.state == "running"
        numbers = [f"{counts.get(name, 0):,}" if is_known else "?" for name in COUNTS]
        took = duration(run.seconds) if run.seconds else ""
        rows.append((run.started[:19].replace("T", " "), run.state, *numbers, took, run.source))
    click.echo()
    echo_table(rows)
    click.echo()
    latest = runs[-1]
    if holder and live.get("run"):
        where = f"process {holder['pid']} on {printable(holder['host'])}"
        click.echo(f"Running now: {live['finished']:,} of {live['total']:,} records ({where})")
        echo_some("Failed so far", live["failures"], live["counts"]["failed"])
        return
    if latest.state != "finished":
        cause = f" ({printable(latest.message)})" if latest.message else ""
        click.echo(f"The last run did not finish{cause}. Run it again: finished records are kept.")
    echo_some("Failed in the last run", latest.failures, latest.counts.get("failed", 0))


def _print_totals(totals: dict[str, float], on_disk: Size) -> None:
    def total(name: str) -> float:
        return totals.get(name, 0)

    counts = [f"{total(k):,.0f} {words}" for k, words in KINDS.items() if total(k) or k == "ok"]
    click.echo(f"Records: {', '.join(counts)}")
    click.echo(f"Signal: {duration(total('duration_s'))}, {plural(total('beats'), 'beat')}")
    archived = f"{size(total('archive_bytes'))} of archives; " if total("archive_bytes") else ""
    clean = f", {size(on_disk.clean_bytes)} of it clean signal" if on_disk.clean_bytes else ""
    click.echo(
        f"Size: {size(total('original_bytes'))} of samples; {archived}"
        f"{size(on_disk.total_bytes)} in the whole store{clean}"
    )
