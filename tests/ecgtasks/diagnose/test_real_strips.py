"""Floors on real strips that the networks never saw. They catch breakage, and prove no more."""

from itertools import islice

import pytest

from benchmarks.diagnoses import cases_of, judged
from storage.evaluation.diagnoses import score_line

pytestmark = pytest.mark.usefixtures("data")


def test_the_five_classes_are_told_apart_in_the_validation_fold():
    verdicts = [judged(case)[0] for case in islice(cases_of("ptbxl"), 0, 100)]
    for kind in ("normal_ecg", "infarction", "st_t_change", "conduction_defect", "lvh"):
        assert score_line(kind, verdicts)["auc"] > 0.85, kind
