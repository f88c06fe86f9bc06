"""`ecgflow cohort`."""

from pathlib import Path
from typing import Any

import click

from flows.cli import SOME_FAILED
from flows.cli.words import echo_some, plural, warn_of_unapplied
from storage.names import listed, printable


@click.command()
@click.argument("store")
@click.argument("table", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    metavar="DIR",
    help="Where the page and the tables go.",
)
@click.option("--patient", metavar="COLUMN", help="Each row's patient. [default: one per record]")
@click.option("--visit", metavar="COLUMN", help="Each row's visit: a name, a number or a date.")
@click.option("--by", metavar="COLUMN", help="Each patient's group, such as the arm of a trial.")
@click.option("--record", metavar="COLUMN", help="The records' ids or files, if that is not clear.")
@click.option(
    "--reference",
    metavar="GROUP",
    help="The group to compare the others with. [default: placebo or control, or the first]",
)
@click.option(
    "--visit-order",
    multiple=True,
    metavar="VISIT",
    help="Repeat it for each visit, first to last, if their names do not tell the order.",
)
@click.option(
    "--overlay",
    metavar="PATIENT",
    help="Whose median beats to show. [default: the patient whose QTc rose most]",
)
@click.option("--sheet", metavar="NAME", help="The table's sheet, in a workbook of several.")
@click.option("--replace", is_flag=True, help="Replace the files of an earlier cohort in DIR.")
def command(
    store: str,
    table: Path,
    out: Path,
    overlay: str | None,
    sheet: str | None,
    replace: bool,
    **design: Any,
) -> int:
    """Join TABLE to the records of STORE, and compare its groups and visits.

    TABLE is a CSV file or an Excel workbook with a row for each record. It is not copied into
    the store. The exit status is 1 if any of its rows is left out.
    """
    for flag, needed in (("visit", "patient"), ("visit_order", "visit"), ("reference", "by")):
        if design[flag] and not design[needed]:
            raise click.UsageError(f"--{flag.replace('_', '-')} needs --{needed}.")
    from storage.cohorts.files import check_folder, write_cohort
    from storage.cohorts.joining import Design, join_table
    from storage.reading import open_store

    opened = open_store(store)
    check_folder(out, table, opened, replace=replace)
    cohort = join_table(opened, table, Design(**design), sheet)
    page = write_cohort(opened, cohort, out, overlay=overlay, replace=replace)

    rows = [(f"row {one.row}, {one.record}", one.problem) for one in cohort.problems if one.row]
    records = [(one.record, one.problem) for one in cohort.problems if not one.row]
    echo_some("Rows left out (all are in left_out.csv)", rows, err=True)
    echo_some("Records left out (all are in left_out.csv)", records, err=True)
    status = warn_of_unapplied(opened, [cohort.records[at] for at in cohort.counted])
    counts = plural(len(cohort.counted), "record"), plural(len(cohort.group_of), "patient")
    click.echo(printable(f"Joined {' of '.join(counts)}, by the column {cohort.record_column}."))
    if design["visit"] and not cohort.visits_are_dates:
        click.echo(f"Visits, in order: {listed(cohort.visit_order)}")
    click.echo(printable(f"Page: {page}"))
    return SOME_FAILED if rows else status
