import numpy as np
import pytest

from ecgtasks.core.leads import (
    EIGHT_LEADS,
    TWELVE_LEADS,
    as_twelve_leads,
    distinct_names,
    independent_columns,
    usual_name,
    usual_names,
)
from ecgtasks.core.recording import MISSING, ArrayRecording, Header, Lead


@pytest.mark.parametrize(
    ("spelling", "usual"),
    [
        ("AVR", "aVR"),
        ("MDC_ECG_LEAD_V1", "V1"),
        ("Lead I (Einthoven)", "I"),
        ("ECG-aVR", "aVR"),
        ("ECG -aVR", "-aVR"),
        ("DIII", "III"),
        ("ii (µV)", "II"),
        ("Ⅱ", "II"),
        ("v4r", "V4R"),
        ("vx", "X"),
        ("MLII", None),
        ("ECG1", None),
        ("Lead 2", None),
        ("C3", None),
        ("", None),
    ],
)
def test_a_lead_has_one_name_however_it_is_spelled(spelling, usual):
    assert usual_name(spelling) == usual


def test_numbers_name_leads_only_in_a_whole_set():
    names = ["D1", "D2", "C1", "C2", "C3", "C4", "C5", "C6"]
    assert usual_names(names) == EIGHT_LEADS
    assert usual_names(names[:3]) == (None, None, None)
    assert usual_names(["II", "ii"]) == ("II", None)


def test_two_limb_leads_determine_the_rest():
    assert [TWELVE_LEADS[c] for c in independent_columns(TWELVE_LEADS)] == list(EIGHT_LEADS)
    assert independent_columns(["aVF", "MLII", "III", "aVL"]) == [1, 2, 3]


def test_eight_leads_become_twelve_exactly():
    samples = np.random.default_rng(0).integers(-30000, 30000, (50, 9), dtype=np.int32)
    samples[7, 1] = MISSING
    leads = tuple(Lead(name, 204.9, 3.0) for name in ("V4R", *EIGHT_LEADS))
    stored = ArrayRecording(Header(500.0, 50, leads), samples)
    twelve = as_twelve_leads(stored)
    assert [lead.name for lead in twelve.header.leads] == [*TWELVE_LEADS, "V4R"]
    signal = twelve.header.to_millivolts(twelve.read(0, 50))
    extra, one, two, *chest = stored.header.to_millivolts(samples).T
    limbs = [one, two, two - one, -(one + two) / 2, one - two / 2, two - one / 2]
    np.testing.assert_allclose(signal.T, [*limbs, *chest, extra], atol=1e-4)
    assert as_twelve_leads(twelve) is twelve


def test_a_holter_keeps_its_two_leads():
    header = Header(250.0, 5, (Lead("I", 200.0), Lead("II", 200.0)))
    holter = ArrayRecording(header, np.zeros((5, 2), np.int32))
    assert as_twelve_leads(holter) is holter


@pytest.mark.parametrize(
    ("names", "distinct"),
    [
        (["II", "V1"], ("II", "V1")),
        (["ECG", "ECG", "ECG #2", "ECG"], ("ECG", "ECG #3", "ECG #2", "ECG #4")),
        (["", "a;b=1", "a,b-1"], ("lead 1", "a,b-1", "a,b-1 #2")),
    ],
)
def test_no_two_leads_have_one_name_in_a_table(names, distinct):
    assert distinct_names(names) == distinct
