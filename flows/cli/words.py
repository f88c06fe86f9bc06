"""Formats numbers, lists and tables for the terminal."""

import shlex
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import click

from ecgtasks.stages import STAGES
from flows.cli import SOME_FAILED
from flows.results.summary import titles_of
from storage.names import printable
from storage.report import wording

if TYPE_CHECKING:
    from storage.reading import Store
    from storage.store import Row

MOST_LISTED = 10
MOST_URGENT_LISTED = 50


def duration(seconds: float) -> str:
    """Write a length of time roughly, in one unit."""
    if seconds < 90:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:,.1f} h"


def size(n_bytes: float) -> str:
    """Write a number of bytes, such as "1.2 MB"."""
    return wording.size(n_bytes).replace("\N{NO-BREAK SPACE}", " ")


def plural(count: float, noun: str) -> str:
    """Write a count with its noun, such as "1 record" or "2,000 records"."""
    return wording.count(round(count), noun)


def echo_next(*arguments: str) -> None:
    """Print the command to type next, with this program's path if it is not on PATH."""
    program = "ecgflow" if shutil.which("ecgflow") == sys.argv[0] else sys.argv[0]
    click.echo(printable(f"Next: {shlex.join([program, *arguments])}"))


def echo_some(
    title: str,
    messages: Sequence[Sequence[str]],
    total: int = 0,
    *,
    err: bool = False,
    most: int = MOST_LISTED,
) -> None:
    """Print the first few of a list of record ids with their messages, and count the rest."""
    if messages:
        click.echo(f"{title}:", err=err)
    for record, message in messages[:most]:
        click.echo(printable(f"  {record}: {message}"), err=err)
    if (more := max(total, len(messages)) - most) > 0:
        click.echo(f"  and {more:,} more", err=err)


def echo_urgent(title: str, urgent: Mapping[str, Sequence[str]]) -> None:
    """Print a line for each record with urgent findings, up to MOST_URGENT_LISTED records."""
    lines = [(record, titles_of(kinds)) for record, kinds in urgent.items()]
    echo_some(title, lines, most=MOST_URGENT_LISTED)
    if len(lines) > MOST_URGENT_LISTED:
        click.echo("  `ecgflow status STORE --json` lists them all.")


def echo_stages(title: str, stages: Mapping[str, Mapping[str, int]]) -> None:
    """Print how many records each stage is due for, and why. Equal stages share a line."""
    lines: dict[tuple[str, int], list[str]] = {}
    for stage in STAGES:
        for reason, records in stages.get(stage, {}).items():
            lines.setdefault((reason, records), []).append(stage)
    messages = [
        ("all" if len(names) == len(STAGES) else ", ".join(names), f"{plural(n, 'record')} ({why})")
        for (why, n), names in lines.items()
    ]
    echo_some(title, messages, most=4 * len(STAGES))


def by_message(messages: Mapping[str, str]) -> list[tuple[str, str]]:
    """Group the records that have the same message, and return (records, message) pairs."""
    records: dict[str, list[str]] = {}
    for record, message in messages.items():
        records.setdefault(message, []).append(record)
    return [
        (", ".join(ids) if len(ids) < 4 else f"{ids[0]} and {len(ids) - 1:,} others", message)
        for message, ids in records.items()
    ]


def echo_table(rows: Iterable[Sequence[str]]) -> None:
    """Print rows of text in aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [min(max(map(len, column)), 40) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def warn_of_unapplied(store: "Store", rows: Sequence["Row"]) -> int:
    """Name the corrections that these results lack. Return a failure if any is damaged."""
    lacking = [row for row in rows if row.corrections_unapplied]
    echo_some("Corrections that do not apply", list(store.unapplied(lacking).items()), err=True)
    return SOME_FAILED if any(map(store.log.damage, lacking)) else 0
