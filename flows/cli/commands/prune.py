"""`ecgflow prune`."""

import click

from flows.cli import SOME_FAILED
from flows.cli.words import plural, size


@click.command()
@click.argument("store")
@click.option(
    "--drop-clean",
    "--no-store-clean",
    "drop_clean",
    is_flag=True,
    help="Drop the clean signals too. They are then worked out when asked for.",
)
@click.option("--dry-run", is_flag=True, help="Say what would be freed, and remove nothing.")
def command(store: str, drop_clean: bool, dry_run: bool) -> int:
    """Free the superseded results and the leftovers of STORE.

    An archive goes only when another of the same samples remains that is at least as exact, and
    whose checksums have just been read. A record without an archive keeps its clean signal.
    """
    from storage.reading import open_store
    from storage.upkeep.prune import prune

    pruned = prune(open_store(store), drop_clean=drop_clean, dry_run=dry_run)
    clean = f", {plural(pruned.clean_signals, 'clean signal')}" * drop_clean
    click.echo(
        f"{'Would remove' if dry_run else 'Removed'} {plural(pruned.results, 'superseded result')}"
        f"{clean} and {plural(pruned.leftovers, 'leftover')}: about {size(pruned.freed_bytes)}."
    )
    if pruned.clean_signals:
        click.echo("Give later runs --no-store-clean, or they store the clean signals again.")
    for part_id in pruned.damaged:
        click.echo(
            f"Part {part_id} is damaged, so what it replaced is kept; see `ecgflow verify`.",
            err=True,
        )
    return SOME_FAILED if pruned.damaged else 0
