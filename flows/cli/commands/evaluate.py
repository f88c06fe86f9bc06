"""`ecgflow evaluate`."""

from math import isfinite
from typing import TYPE_CHECKING

import click

from ecgtasks.core.errors import EcgflowError
from flows.cli import SOME_FAILED
from storage.names import printable

if TYPE_CHECKING:
    from storage.reading import Store


@click.command("evaluate")
@click.argument("store")
@click.option(
    "--annotator",
    default="atr",
    show_default=True,
    metavar="EXTENSION",
    help="The extension of the reference annotation files.",
)
@click.option(
    "--learning-s",
    type=click.FloatRange(min=0),
    default=300.0,
    show_default=True,
    metavar="SECONDS",
    help="Leave the start of each record unscored, as EC57 does. A record shorter than twice"
    " this is scored whole.",
)
@click.option(
    "--references",
    metavar="DIR",
    help="A folder laid out like the source, if the annotations are not beside the records.",
)
@click.option(
    "--marked-span",
    is_flag=True,
    help="Score beats only from the first reference beat to the last, for databases that leave"
    " the outer beats unmarked.",
)
@click.option(
    "--machine", is_flag=True, help="Score the machine's own labels, without corrections."
)
@click.option(
    "--labels",
    metavar="TABLE",
    help="Reference diagnoses: a CSV file or workbook with the columns record and labels. By"
    " default, the SNOMED codes in the records' headers.",
)
def command(
    store: str,
    annotator: str,
    learning_s: float,
    references: str | None,
    marked_span: bool,
    machine: bool,
    labels: str | None,
) -> None:
    """Score a store against reference annotations and diagnoses.

    Beats and rhythms are scored as ANSI/AAMI EC57 does, and waves too if the annotations mark them.
    The scores are printed and kept in the store, and the next report shows them.
    """
    if not isfinite(learning_s):
        raise click.UsageError(f"--learning-s must be a number of seconds, not {learning_s}")

    from flows.cli.scores import annotation_lines
    from storage.evaluation.scores import NoAnnotations, evaluate
    from storage.reading import open_store

    opened, unreadable = open_store(store, corrected=not machine), []
    lines = _diagnoses(opened, labels)
    try:
        study = evaluate(
            opened, annotator, learning_s, references=references, marked_span=marked_span
        )
    except NoAnnotations as error:
        if not lines:
            raise NoAnnotations(f"{error}, or --labels for diagnoses") from None
        if references:
            raise
    else:
        lines = [*annotation_lines(study), *[""] * bool(lines), *lines]
        unreadable = study.notes["unreadable"]
    for line in lines:
        click.echo(printable(line))
    if unreadable:
        raise click.exceptions.Exit(SOME_FAILED)


def _diagnoses(store: "Store", labels: str | None) -> list[str]:
    """Score the diagnoses, and return the lines to print; none if no record has labels."""
    from flows.cli.scores import diagnosis_lines
    from storage.evaluation.diagnoses import evaluate_diagnoses
    from storage.evaluation.labels import read_labels

    table = read_labels(labels, store.rows()) if labels else None
    unmatched = table.unmatched if table else []
    study = evaluate_diagnoses(store, table.labels if table else None)
    if study is None:
        if table:
            raise EcgflowError("; ".join([f"{labels} names no finished record", *unmatched[:1]]))
        return []
    return diagnosis_lines(study, labels, unmatched)
