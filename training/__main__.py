"""Rebuild the shipped models from nothing, each after those that it learns from.

    python -m training                 # all of them
    python -m training --from strips   # that one, and all that come after it
    python -m training --only not_ecg

Each overwrites its files under `ecgtasks/`, and `git restore ecgtasks` brings the old ones back.
"""

import argparse
import subprocess
import sys
import tempfile

FOLDER = "{scratch}"  # stands for a temporary folder that a model's commands share
# Each model's commands, as arguments of `python -m`, and in the order in which they must run.
COMMANDS = {
    "detector": ["training.detector.train"],
    "beat_classes": ["training.beat_classes.train"],  # at the detector's beats
    "strips": ["training.beat_classes.strips"],  # starts from beat_classes
    "ventricular": ["training.rhythms.ventricular"],
    "not_ecg": ["training.rhythms.not_ecg"],
    "irregularity": ["training.rhythms.irregularity"],  # these two read beats and their classes
    "atrial_waves": ["training.rhythms.atrial_waves"],
    "confidence": ["training.rhythms.confidence"],  # of what all the above find
    "waves": [
        "training.waves.train",
        f"training.waves.train --folds {FOLDER}",
        f"training.waves.calibrate {FOLDER}",
    ],
    "diagnoses": ["training.diagnoses.train"],  # reads the rhythm and the waves
    "repertoire": ["training.repertoire"],  # the codec's starting points
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m training", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    names = list(COMMANDS)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--from", dest="first", choices=names, default=names[0])
    choice.add_argument("--only", nargs="+", choices=names, metavar="MODEL")
    options = parser.parse_args(arguments)
    for name in names[names.index(options.first) :]:
        if options.only is None or name in options.only:
            rebuild(name)


def rebuild(name: str) -> None:
    """Run a model's commands, each in a new process so that it loads the latest weights."""
    with tempfile.TemporaryDirectory() as scratch:
        for command in COMMANDS[name]:
            words = [scratch if word == FOLDER else word for word in command.split()]
            print(f"python -m {' '.join(words)}", flush=True)
            if subprocess.run([sys.executable, "-m", *words]).returncode:
                raise SystemExit(f"{name} failed; go on with: python -m training --from {name}")


if __name__ == "__main__":
    main()
