"""`ecgflow status`."""

import json
from dataclasses import replace
from typing import Any

import click

from flows.cli.words import duration, echo_next, echo_some, echo_table, echo_urgent, plural, size
from storage.names import printable
from storage.reading import Store, open_store
from storage.sources.urls import without_credentials
from storage.store import Run
from storage.store.lease import live_holder
from storage.store.store import Size

COUNTS = ("done", "unchanged", "skipped", "waiting", "failed")
RUN_FIELDS = ("id", "state", "message", "source", "started", "seconds", "counts", "urgent")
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
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, for a script.")
def command(store: str, last: int, as_json: bool) -> None:
    """Show the runs, urgent findings, failures and sizes of STORE, also during a run."""
    opened = open_store(store)
    holder, runs = live_holder(opened.folder), opened.runs(last)
    totals, problems = opened.totals(), {} if holder else opened.problems()
    runs = [_with_progress(run, holder["progress"] if holder else {}) for run in runs]
    if as_json:
        click.echo(json.dumps(_as_json(opened, runs, totals, problems), indent=2))
        return
    click.echo(f"Store: {printable(opened.folder.url)}")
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


def _with_progress(run: Run, live: dict[str, Any]) -> Run:
    """Fill in the counts and failures of the run that is going on, which are in its lease."""
    is_live = live.get("run") == run.id
    return replace(run, counts=live["counts"], failures=live["failures"]) if is_live else run


def _as_json(
    store: Store, runs: list[Run], totals: dict[str, float], problems: dict[str, str]
) -> dict[str, Any]:
    def describe(run: Run) -> dict[str, Any]:
        failures = {failure[0]: failure[1] for failure in run.failures}
        return {name: getattr(run, name) for name in RUN_FIELDS} | {"failures": failures}

    latest = describe(runs[-1]) if runs else {"state": None, "urgent": {}, "failures": {}}
    return {
        "store": without_credentials(store.folder.url),
        **{name: latest[name] for name in ("state", "urgent", "failures")},
        "records": {kind: int(totals.get(kind, 0)) for kind in KINDS},
        "store_bytes": store.size().total_bytes,
        "archive_bytes": int(totals.get("archive_bytes", 0)),
        "problems": list(problems.values()),
        "runs": [describe(run) for run in runs],
    }


def _print_runs(runs: list[Run], holder: dict[str, Any] | None) -> None:
    live = holder["progress"] if holder else {}
    rows: list[tuple[str, ...]] = [("started (UTC)", "state", *COUNTS, "time", "source")]
    for run in runs:
        is_known = run.seconds or run.state == "running"
        numbers = [f"{run.counts.get(name, 0):,}" if is_known else "?" for name in COUNTS]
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
    echo_urgent("New urgent findings of the last run", latest.urgent)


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
