"""`ecgflow remove`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flows.cli import SOME_FAILED
from flows.cli.words import plural
from storage.names import printable

if TYPE_CHECKING:
    from storage.upkeep.remove import Removal


@click.command()
@click.argument("store")
@click.argument("records", metavar="RECORD...", nargs=-1, required=True)
@click.option(
    "--report",
    "reports",
    multiple=True,
    type=click.Path(path_type=Path, exists=True, file_okay=False),
    metavar="DIR",
    help="A report that is not beside the store, to be cleared too; repeatable.",
)
@click.option("--dry-run", is_flag=True, help="Say what would be removed, and remove nothing.")
@click.option("--yes", is_flag=True, help="Do not ask, even on a terminal.")
def command(
    store: str, records: tuple[str, ...], reports: tuple[Path, ...], dry_run: bool, yes: bool
) -> int:
    """Remove every version and trace of records from STORE and its report, for good.

    RECORD is an id, or a quoted pattern such as 'ward7/*'. Copies of the same recording under other
    ids go too. Sources, exports and backups are not touched.
    """
    from storage.reading import open_store
    from storage.report import check_report_folder, forget_records, render_report
    from storage.upkeep.remove import planned_removal

    opened = open_store(store)
    for folder in reports:
        check_report_folder(folder)
    with planned_removal(opened, records) as removal:
        _describe(removal)
        if not dry_run:
            if not yes and sys.stdin.isatty() and not click.confirm("Remove them for good?"):
                click.echo("Nothing was removed.")
                return SOME_FAILED
            folders = dict.fromkeys([opened.report_folder, *reports])
            drawn_with = {folder: forget_records(folder, removal.records) for folder in folders}
            removal.carry_out()
            for folder, settings in drawn_with.items():
                if settings:
                    render_report(open_store(store), folder, settings)
    click.echo(
        f"{'Would remove' if dry_run else 'Removed'} {plural(len(removal.records), 'record')} "
        f"({plural(removal.results, 'result')})."
    )
    for part_id in removal.unreadable:
        click.echo(f"Warning: part {part_id} cannot be read, and may hold them still.", err=True)
    return SOME_FAILED if removal.unreadable else 0


def _describe(removal: "Removal") -> None:
    for record, original in removal.records.items():
        click.echo(printable(f"  {record}{f' (a copy of {original})' * bool(original)}"))
    for kind in removal.studies:
        click.echo(f"The results of `ecgflow {kind}` include them, and go too.")
    for url in removal.in_source:
        click.echo(
            printable(
                f"Warning: the source still has {url}, and the next run would bring it back. "
                "Delete it, or use --exclude."
            ),
            err=True,
        )
