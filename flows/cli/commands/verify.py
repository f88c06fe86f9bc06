"""`ecgflow verify`."""

from collections import Counter
from typing import TYPE_CHECKING

import click

from flows.cli import SOME_FAILED
from flows.cli.progress import TerminalProgress
from flows.cli.words import MOST_LISTED, echo_some, plural
from storage.names import listed, printable

if TYPE_CHECKING:
    from storage.upkeep.holdings import SourceFile

MOST_FILES = 100


@click.command()
@click.argument("store")
@click.option("--all", "list_all", is_flag=True, help="List every source file and every problem.")
def command(store: str, list_all: bool) -> int:
    """Check every checksum of STORE, and say how much of each source file it holds.

    A file is held exactly, within the stated error, only in part, or not at all. The exit status is
    1 only if the store is damaged.
    """
    from storage.reading import open_store
    from storage.upkeep.verify import verify

    with TerminalProgress() as progress:
        verdict = verify(open_store(store), lambda done, of: progress.advance(done, of, done / of))
    _echo_files(verdict.files, None if list_all else MOST_FILES)
    for note in verdict.notes:
        click.echo(printable(note))
    problems = list(verdict.problems.items())
    echo_some("Damaged", problems, most=len(problems) if list_all else MOST_LISTED)
    for advice, records in verdict.advice.items():
        click.echo(f"{advice}: {listed(records, len(records) if list_all else 3)}.")
    click.echo(
        f"{plural(verdict.intact, 'record')} intact; {verdict.compared:,} of them also compared "
        f"with their source. {plural(len(problems), 'problem')}."
    )
    return SOME_FAILED if problems else 0


def _echo_files(files: list["SourceFile"], most: int | None) -> None:
    for file in files[:most]:
        click.echo(
            printable(f"{file.url}: {file.holding}{f' ({file.detail})' * bool(file.detail)}")
        )
    if most and len(files) > most:
        click.echo(f"and {len(files) - most:,} more, which --all lists")
    if counts := Counter(file.holding for file in reversed(files)):
        shares = ", ".join(f"{count:,} {holding}" for holding, count in counts.items())
        click.echo(f"Of {plural(len(files), 'source file')}, the store holds {shares}.")
