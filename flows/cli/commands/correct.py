"""`ecgflow correct`."""

from pathlib import Path

import click

from flows.cli import COULD_NOT_START, SOME_FAILED
from flows.cli.words import echo_some, plural
from storage.names import printable


@click.command()
@click.argument("store")
@click.argument("file", required=False, type=click.Path(path_type=Path))
@click.option("--undo", "record", metavar="RECORD", help="Take back this record's corrections.")
@click.option("--last", is_flag=True, help="With --undo: only those that you saved last.")
@click.option(
    "--reviewer",
    default="",
    metavar="NAME",
    help="Your name, for the log. [default: ECGFLOW_REVIEWER, or the login name]",
)
def command(store: str, file: Path | None, record: str | None, last: bool, reviewer: str) -> int:
    """Correct the results in STORE by FILE, a CSV or Excel table.

    Its columns are record, action, start_s, end_s, label and, if you like, note. If any row is bad,
    nothing is changed. The actions are:

    \b
    beat        give the beat at start_s the class N, S, V, F or Q; add it if
                there is none; or delete it with the label none
    similar     the same, and for the beats like it
    episode     a kind, such as atrial_fibrillation or noisy, holds over the span
    no_episode  it does not hold there
    confirm     a finding or diagnosis, such as lbbb, is right
    reject      it is wrong
    reviewed    the record has been reviewed; the note is the conclusion
    """
    if (file is None) == (record is None):
        raise click.UsageError("Give either FILE or --undo RECORD.")
    if last and record is None:
        raise click.UsageError("--last goes with --undo.")
    from flows.review import correct, undo
    from storage.corrections import RefusedCorrections

    if file is not None:
        try:
            done = correct(store, file, reviewer=reviewer)
        except RefusedCorrections as error:  # unlike other errors, it has a line for each row
            click.echo(f"ecgflow: {error}", err=True)
            return COULD_NOT_START
        count, records = sum(done.changed.values()), len(done.changed)
        known = f" The log had {done.already_logged:,} already." * bool(done.already_logged)
        click.echo(f"Saved {plural(count, 'correction')} of {plural(records, 'record')}.{known}")
    else:
        done = undo(store, str(record), reviewer=reviewer, last_only=last)
        count = sum(done.changed.values())
        click.echo(printable(f"Took back {plural(count, 'correction')} of {record}."))
    if done.corrected_beats:
        click.echo(f"Beats that now differ from the machine's: {done.corrected_beats:,}.")
    echo_some("Corrections that do not apply", list(done.unapplied.items()), err=True)
    if done.report:
        click.echo(printable(f"Report: {done.report}"))
    if done.warning:
        click.echo(printable(f"That is saved, but {done.warning}"), err=True)
    return SOME_FAILED if done.warning else 0
