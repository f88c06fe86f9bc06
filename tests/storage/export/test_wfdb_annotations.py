from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from ecgtasks.classify.result import Episode, Stretch
from ecgtasks.core.recording import Header, Lead
from ecgtasks.delineate.result import ABSENT, BeatWaves
from storage.export import wfdb_annotations


def written(folder, beats=(), labels="", episodes=(), unusable=(), n_samples=10000):
    analysis = SimpleNamespace(
        beats=SimpleNamespace(
            samples=np.array(beats, np.int64), labels=np.array(list(labels), "U1")
        ),
        episodes=[Episode(*episode, None) for episode in episodes],
        unusable=[Stretch(*stretch) for stretch in unusable],
    )
    header = Header(100, n_samples, (Lead("II", 1),) * 2)
    with patch.object(wfdb_annotations, "MARKS_AT_ONCE", 4):
        content = b"".join(wfdb_annotations.annotation_bytes(analysis, header))
    (folder / "a.ecgflow").write_bytes(content)
    return wfdb.rdann(str(folder / "a"), "ecgflow")


def marks(annotation, symbols):
    rows = zip(annotation.sample.tolist(), annotation.symbol, annotation.aux_note, strict=True)
    return [(sample, note or symbol) for sample, symbol, note in rows if symbol in symbols]


@given(
    st.lists(
        st.tuples(st.sampled_from([1, 80, 1023, 1024, 2**31, 2**33]), st.sampled_from("NSVFQ"))
    )
)
def test_beats_come_back_however_far_apart(tmp_path_factory, steps):
    beats = (np.cumsum([step for step, _ in steps], dtype=np.int64) - 1).tolist()
    labels = [label for _, label in steps]
    annotation = written(tmp_path_factory.mktemp("out"), beats, labels, n_samples=2**40)
    assert marks(annotation, "NSVFQ") == list(zip(beats, labels, strict=True))
    assert annotation.fs == 100


def test_a_record_without_beats_claims_no_rhythm(tmp_path):
    assert len(written(tmp_path).sample) == 0


@pytest.mark.parametrize("kind", ["tachycardia", "bradycardia", "ventricular_couplet", "pause"])
def test_fibrillation_is_not_cut_by_lesser_episodes(tmp_path, kind):
    annotation = written(tmp_path, [5], "N", [("atrial_fibrillation", 10, 60), (kind, 20, 30)])
    assert marks(annotation, "+") == [(0, "(N"), (1000, "(AFIB"), (6000, "(N")]


def test_each_sustained_rhythm_has_its_standard_note(tmp_path):
    episodes = [
        ("atrial_flutter", 10, 20),
        ("supraventricular_tachycardia", 20, 30),
        ("ventricular_rhythm", 30, 40),
        ("paced_rhythm", 0, 100),
    ]
    notes = [note for _, note in marks(written(tmp_path, [5], "N", episodes), "+")]
    assert notes == ["(P", "(AFL", "(SVTA", "(IVR", "(P"]


def test_asystole_always_shows_and_ventricular_fibrillation_is_bracketed(tmp_path):
    episodes = [
        ("atrial_fibrillation", 0, 80),
        ("asystole", 10, 20),
        ("ventricular_fibrillation", 80, 100),
        ("asystole", 90, 95),
    ]
    annotation = written(tmp_path, [5], "N", episodes)
    notes = [note for _, note in marks(annotation, "+")]
    assert notes == ["(AFIB", "(ASYS", "(AFIB", "(VF", "(ASYS", "(VF"]
    assert marks(annotation, "[]") == [(8000, "["), (9999, "]")]


@pytest.mark.parametrize(
    ("kind", "note"),
    [
        ("ventricular_tachycardia", "(VT"),
        ("supraventricular_run", "(SVTA"),
        ("ventricular_rhythm", "(IVR"),
        ("paced_rhythm", "(P"),
    ],
)
def test_a_run_holds_its_first_and_last_beats(tmp_path, kind, note):
    annotation = written(tmp_path, [100, 200, 250, 300, 400], "NVVVN", [(kind, 2, 3)])
    assert [shown for _, shown in marks(annotation, "+NV")] == ["(N", "N", note, *"VVV", "(N", "N"]


def test_asystole_holds_neither_of_the_beats_around_it(tmp_path):
    annotation = written(tmp_path, [100, 700], "NN", [("asystole", 1, 7)])
    assert [shown for _, shown in marks(annotation, "+N")] == ["(N", "N", "(ASYS", "(N", "N"]


def test_signal_quality_is_marked(tmp_path):
    annotation = written(tmp_path, unusable=[("no_signal", 0, 10), ("noisy", 10, 30)])
    assert annotation.symbol == ["~"] * 3
    assert (annotation.sample.tolist(), annotation.subtype.tolist()) == (
        [0, 1000, 3000],
        [-1, 3, 0],
    )


def test_waves_are_bracketed_and_those_not_found_are_left_out(tmp_path):
    beats = SimpleNamespace(samples=np.array([200, 400, 600]), labels=np.array(list("NVQ")))
    marks_ms = [
        [-200, -150, -100, -40, 40, 250, 350],
        [*[ABSENT] * 3, -4, 80, 300, 400],
        [ABSENT] * 7,
    ]
    waves = BeatWaves(np.array(marks_ms, np.int16), np.zeros((3, 1), np.int16), np.ones(3, bool))
    header = Header(100, 1000, (Lead("II", 1),))
    content = wfdb_annotations.wave_bytes(SimpleNamespace(beats=beats), waves, header)
    (tmp_path / "a.waves").write_bytes(b"".join(content))
    annotation = wfdb.rdann(str(tmp_path / "a"), "waves")
    assert "".join(annotation.symbol) == "(p)(N)t)(V)t)Q"
    assert annotation.sample[:10].tolist() == [180, 185, 190, 196, 200, 204, 225, 235, 400, 400]
