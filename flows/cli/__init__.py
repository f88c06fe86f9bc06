"""The `ecgflow` command. Each subcommand is a module here that parses, calls and prints."""

import gc
import os
import signal
import sys
import threading
from importlib import import_module
from types import FrameType

import click

from ecgtasks.core.errors import EcgflowError

SOME_FAILED, COULD_NOT_START = 1, 2
exit_at_once = threading.Event()  # set it to skip what libraries do when the interpreter exits

# Listed here so that --help imports none of them.
COMMANDS = {
    "run": "Clean, analyse and compress every record of a source.",
    "serve": "Do that on a schedule.",
    "status": "Show a store's runs, urgent findings, failures and sizes.",
    "report": "Draw the HTML report again, or one moment of a record.",
    "view": "Check records in the browser, and correct them.",
    "correct": "Put beats, episodes and findings right, from a table.",
    "export": "Write annotations, signals, archives or tables from a store.",
    "cohort": "Compare the groups and visits of a table of patients.",
    "evaluate": "Score a store against reference annotations.",
    "compare": "Find which cleaning methods suit your data.",
    "compress": "Write .ecgz archives of records, without a store.",
    "decompress": "Restore .ecgz archives as WFDB records.",
    "verify": "Check a store, and how much of its sources it holds.",
    "prune": "Free superseded results and leftovers.",
    "remove": "Take records out of a store and its report, for good.",
    "compile": "Compile the signal code ahead of the first run.",
    "simulate": "Write a small simulated database to try things on.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return (
            import_module(f"flows.cli.commands.{cmd_name}").command
            if cmd_name in COMMANDS
            else None
        )

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="ecgflow")
def ecgflow() -> None:
    """Clean, analyse and compress whole archives of ECG recordings.

    Exit status: 0 all done, 1 some records failed, 2 could not start.
    """


def main() -> None:
    # Threads gain nothing on arrays this small, and could change the last bits of a result.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    gc.set_threshold(50_000)  # or a sixth of the start goes on searching libraries for garbage
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    received = [signal.SIGINT]

    def interrupt(number: int, frame: FrameType | None) -> None:
        received.append(signal.Signals(number))
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, interrupt)
    signal.signal(signal.SIGINT, interrupt)
    try:
        status = ecgflow.main(prog_name="ecgflow", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message(), err=True)
        status = COULD_NOT_START
    except click.ClickException as error:
        status = _refuse(error.format_message())
    except EcgflowError as error:
        status = _refuse(str(error))
    except OSError as error:
        status = _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (click.Abort, KeyboardInterrupt):
        click.echo("Stopped. What was finished is kept.", err=True)
        status = 128 + received[-1]
    if exit_at_once.is_set():
        os._exit(status or 0)  # Click has flushed all that was printed
    gc.freeze()  # or the interpreter spends a second collecting Prefect's objects as it exits
    sys.exit(status or 0)


def _refuse(message: str) -> int:
    from storage.names import printable
    from storage.sources.urls import without_credentials

    click.echo(f"ecgflow: {printable(without_credentials(' '.join(message.split())))}", err=True)
    return COULD_NOT_START
