"""Rhythms and ectopy in short strips, against their readers' diagnoses.

    python -m benchmarks.strips [--models DIR] [DATABASE ...]

Of ptbxl only the folds that no model learns from are used. A strip of another database is analysed
by the member of each ensemble that left its patient out.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table
from ecgtasks.classify import Analysis
from ecgtasks.delineate import delineate_waves
from ecgtasks.delineate.result import ABSENT, P_ONSET
from training.databases import is_test, read_signal, records_of, strip_diagnosis, strip_findings
from training.rhythms.left_out import analyse_signal

DATABASES = ("ptbxl", "chapman", "ludb-waves", "cinc2017")
TITLES = {"af": "AF", "flutter": "Flutter", "paced": "Paced", "v_beats": "V", "s_beats": "S"}


def claims_of(analysis: Analysis) -> set[str]:
    """Return what was found: a rhythm must fill over half the strip, but one beat is ectopy."""
    summary = analysis.summary
    found = {
        "af": (summary.af_burden_pct or 0) > 50,
        "flutter": (summary.flutter_burden_pct or 0) > 50,
        "paced": summary.paced_s,
        "v_beats": summary.v_beats,
        "s_beats": summary.s_beats,
    }
    return {name for name, is_found in found.items() if is_found}


def row_of(database: str, models: Path | None) -> dict[str, object]:
    """Return the F1 of each finding, and how often a beat in AF is given a P wave."""
    records = [r for r in records_of(database) if database != "ptbxl" or is_test(r)]
    noted, claimed, has_p = [], [], []
    for record in (record for record in records if strip_diagnosis(record) != "noisy"):
        signal_mv, fs_hz = read_signal(record)
        analysis = analyse_signal(signal_mv, fs_hz, record, models)[0]
        noted.append(strip_findings(record))
        claimed.append(claims_of(analysis))
        if "af" in noted[-1]:
            marks_ms = delineate_waves(signal_mv, fs_hz, analysis=analysis).beats.marks_ms
            has_p += (marks_ms[:, P_ONSET] != ABSENT).tolist()
    row: dict[str, object] = {"Strips": f"{len(noted)} of {database}"}
    for name in ("af",) if database == "cinc2017" else TITLES:  # its readers named nothing else
        truth, claim = (np.array([name in one for one in side]) for side in (noted, claimed))
        hits, cases, calls = (truth & claim).sum(), truth.sum(), claim.sum()
        f1 = f"{200 * hits / (cases + calls):.1f} " if cases else ""
        row[TITLES[name]] = f"{f1}({hits} of {cases}, {calls - hits} false)"
    return row | {"P in AF": f"{100 * np.mean(has_p):.1f}%"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("databases", nargs="*", default=DATABASES, help=", ".join(DATABASES))
    parser.add_argument("--models", type=Path, metavar="DIR", help="model files to try instead")
    options = parser.parse_args()
    print_table([row_of(database, options.models) for database in options.databases])


if __name__ == "__main__":
    main()
