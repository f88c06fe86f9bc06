"""`ecgflow compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecgtasks.evaluation.cleaners.settings import CompareSettings
from flows.cli import SOME_FAILED
from flows.cli.options import GroupedHelp, model_options, settings_options
from flows.cli.progress import TerminalProgress
from flows.cli.words import echo_next, echo_some, echo_table, plural
from flows.progress import reporting_to
from flows.settings import Settings
from storage.names import printable
from storage.sources.urls import without_credentials

if TYPE_CHECKING:
    from storage.store import Study, Table

SCORES = {
    "snr_gain_db": "gain dB",
    "prd_pct": "PRD %",
    "qrs_height_pct": "QRS %",
    "st_error_uv": "ST µV",
    "sir": "SIR*",
    "removed_prd_pct": "PRD* %",
    "noise_power_uv2": "noise* µV²",
}
LEGEND = """\
Gain and PRD are means over what was added. QRS height is that of the worst trial, and ST the most
by which a trial's ST error exceeds that of doing nothing. The * measures are Karthikeyan's, on the
records as they are: they need no clean reference, so they reward doing little and pick nothing."""


@click.command("compare", cls=GroupedHelp)
@click.argument("source")
@click.option(
    "--out",
    metavar="STORE",
    default="compare.zarr",
    show_default=True,
    help="The store that keeps the results; it may be that of a run.",
)
@click.option(
    "--best",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Where the winners' settings go, for --config. [default: STORE-best.toml]",
)
@model_options("choices", CompareSettings)
@settings_options("read", "baseline", "denoise", "detect", "execution")
def command(
    source: str, out: str, best: Path | None, settings: Settings, choices: CompareSettings
) -> int:
    """Find which cleaning methods suit the records of SOURCE.

    Noise is added to an excerpt of each record, and every method tries to remove it. Baseline or
    denoise settings of your own are tried as well.
    """
    from flows.compare import compare

    with TerminalProgress() as progress, reporting_to(progress):
        study = compare(source, out, best, settings, choices)
    _print_scores(study.tables["scores"])
    _print_hit_ratios(study.tables["hit_ratios"])
    _print_outcome(study, source, out)
    return SOME_FAILED if study.notes["failed"] else 0


def _rows(table: "Table") -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _print_scores(table: "Table") -> None:
    for stage in dict.fromkeys(table["stage"]):
        lines = [[str(stage), *SCORES.values(), ""]]
        for row in _rows(table):
            if row["stage"] == stage:
                figures = ("-" if row[name] is None else f"{row[name]:z.1f}" for name in SCORES)
                cells = (
                    x.rjust(max(len(t), 6)) for x, t in zip(figures, SCORES.values(), strict=True)
                )
                verdict = "best" if row["winner"] else "" if row["keeps_ecg"] else "harms the ECG"
                lines.append([row["method"], *cells, verdict])
        echo_table(lines)
        click.echo()
    click.echo(LEGEND + "\n")


def _print_hit_ratios(table: "Table") -> None:
    rules = list(dict.fromkeys(map(str, table["rule"])))
    lines: dict[str, list[str]] = {}
    for row in _rows(table):
        title = f"{'SIR' if row['measure'] == 'sir' else 'noise power'}, {row['wavelet']}"
        cell = f"{row['within_wavelet_pct']:.0f} ({row['overall_pct']:.0f})"
        lines.setdefault(title, [title]).append(cell)
    click.echo("Hit ratios*: % of records in which a rule is best for its wavelet (and of all).")
    echo_table([["", *rules], *lines.values()])
    click.echo()


def _print_outcome(study: "Study", source: str, out: str) -> None:
    notes = study.notes
    echo_some("Skipped", list(notes["skipped"].items()), err=True)
    echo_some("Failed", list(notes["failed"].items()), err=True)
    compared = f"{len(notes['records']):,} of {plural(notes['records_found'], 'record')}"
    click.echo(printable(f"Compared on {compared}. Each trial and the spectra are in {out}."))
    for stage, name in notes["winners"].items():
        click.echo(f"Best {stage}: {name}")
    echo_next("run", without_credentials(source), "--out", out, "--config", notes["best_file"])
