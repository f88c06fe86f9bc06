"""`ecgflow remove`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flows.cli import SOME_FAILED
from flows.cli.words import echo_some, plural
from storage.names import printable

if TYPE_CHECKING:
    from storage.upkeep.remove import Removal

MOST_NAMED = 100
OUT_OF_REACH = (
    "Not cleared: exports, backups, copies of the report, and Prefect's history, whose task runs, "
    'logs and artifacts name records. "What Prefect keeps" in docs/operation.md says how to delete '
    "that."
)


@click.command()
@click.argument("store")
@click.argument("records", metavar="RECORD...", nargs=-1, required=True)
@click.option(
    "--report",
    "reports",
    multiple=True,
    type=click.Path(path_type=Path, exists=True, file_okay=False),
    metavar="DIR",
    help="A report to clear too, such as a copy of one; repeatable.",
)
@click.option("--dry-run", is_flag=True, help="Say what would be removed, and remove nothing.")
@click.option("--yes", is_flag=True, help="Do not ask, even on a terminal.")
def command(
    store: str, records: tuple[str, ...], reports: tuple[Path, ...], dry_run: bool, yes: bool
) -> int:
    """Remove every version and trace of records from STORE and its report, for good.

    RECORD is an id, or a quoted pattern such as 'ward7/*'. Copies of the same recording under other
    ids go too, and other readings of the same file. Sources, exports and backups are not touched.
    """
    from storage.reading import open_store
    from storage.report import check_report_folder, forget_records, render_report
    from storage.store.reports import find_reports
    from storage.upkeep.remove import planned_removal

    opened = open_store(store)
    for folder in reports:
        check_report_folder(folder)
    with planned_removal(opened, records, dry_run=dry_run) as removal:
        _describe(removal)
        if not dry_run:
            if not yes and sys.stdin.isatty() and not click.confirm("Remove them for good?"):
                click.echo("Nothing was removed.")
                return SOME_FAILED
            # Before, in case this is killed; and after, in case a report was drawn meanwhile.
            for folder in {*find_reports(opened.folder)[0], *reports}:
                forget_records(folder, removal.records)
            removal.carry_out()
            for folder in {*find_reports(opened.folder)[0], *reports}:
                if settings := forget_records(folder, removal.records):
                    render_report(open_store(store), folder, settings)
    click.echo(
        f"{'Would remove' if dry_run else 'Removed'} {plural(len(removal.records), 'record')} "
        f"({plural(removal.results, 'result')})."
    )
    given = {str(folder.resolve()) for folder in reports}
    _name_what_stays(removal, [at for at in find_reports(opened.folder)[1] if at not in given])
    for part_id in removal.unreadable:
        click.echo(f"Warning: part {part_id} cannot be read, and may hold them still.", err=True)
    return SOME_FAILED if removal.unreadable else 0


def _describe(removal: "Removal") -> None:
    for record, remark in removal.records.items():
        click.echo(printable(f"  {record}{f' ({remark})' * bool(remark)}"))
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


def _name_what_stays(removal: "Removal", reports: list[str]) -> None:
    left = {
        **dict.fromkeys(
            removal.namesakes, "not known to be the same recording; remove it if it is"
        ),
        **dict.fromkeys(reports, "a report that is out of reach; delete it, or draw it again"),
        **dict.fromkeys(removal.downloaded, "it is gone, but the download cache may have a copy"),
    }
    echo_some("Left in place", list(left.items()), most=MOST_NAMED)
    click.echo(OUT_OF_REACH)
