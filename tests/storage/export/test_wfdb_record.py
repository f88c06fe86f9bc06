import re
from dataclasses import replace
from datetime import date, time

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.patient import Patient
from ecgtasks.core.recording import MISSING, ArrayRecording, Header, Lead
from storage.export.wfdb_record import write_record
from tests.storage.sources.files import microvolts, read


def recording(samples=None, leads=None, **fields):
    samples = microvolts(leads=2) if samples is None else samples
    leads = leads or (Lead("MLII", 200, 1024, bits=11), Lead("V 5", 1.25, -3, "uV"))
    return ArrayRecording(Header(249.89, len(samples), leads, **fields), samples)


@pytest.mark.parametrize("name", ["100", "patient 1", "v1.2", "Müller", "心电", "a.csv", "a@2"])
def test_a_record_comes_back_whole_under_any_name(tmp_path, name):
    original = recording(
        start_time=time(1, 2, 3, 45000), start_date=date(2020, 2, 1), comments=("69 M", "é")
    )
    path = write_record(tmp_path / "new" / name, original)
    assert re.fullmatch(r"[-\w]+", path.stem, re.ASCII) and (path.stem == name) == (name == "100")
    assert path.read_text().split()[0] == path.stem  # or PhysioNet's tools refuse it
    result = read(tmp_path)
    assert result.header == replace(original.header, patient=Patient(69, "male"))
    assert "checksum" not in result.said
    theirs = wfdb.rdrecord(str(path.with_suffix("")), physical=False)
    np.testing.assert_array_equal(theirs.d_signal, original.samples)
    assert (theirs.fs, theirs.sig_name, theirs.units) == (249.89, ["MLII", "V 5"], ["mV", "uV"])
    assert (theirs.base_time, theirs.base_date) == (time(1, 2, 3, 45000), date(2020, 2, 1))


@given(
    extreme=st.sampled_from([0, 32767, -32767, -32768, 32768, 2**31 - 1, MISSING + 1]),
    gain=st.sampled_from([1e-7, 0.1, -200.0, 2963.77, 1e14]),
    name=st.sampled_from(["ECG", "12", "a\nb", "# c", "µ/(x)"]),
)
def test_any_value_gain_and_lead_name_survive(tmp_path_factory, extreme, gain, name):
    samples = microvolts(20000, leads=2)
    samples[:, 1], samples[5, 0], samples[-1, 0] = MISSING, MISSING, extreme
    path = tmp_path_factory.mktemp("out") / "a"
    write_record(path, recording(samples, (Lead(name, gain, 7),) * 2))
    expected = np.where(samples == MISSING, np.nan, (samples - 7.0) / gain)
    np.testing.assert_allclose(wfdb.rdrecord(str(path)).p_signal, expected)
    assert "checksum" not in read(path, leads="1,2").said


def test_a_fractional_baseline_is_rounded_and_noted(tmp_path):
    write_record(tmp_path / "a", recording(microvolts(), (Lead("II", 100, -10.25),)))
    header = wfdb.rdheader(str(tmp_path / "a"))
    assert (header.baseline, header.comments) == ([-10], ["Exact baseline of signal 0: -10.25"])


@pytest.mark.parametrize("existing", ["a.hea", "a.dat"])
def test_nothing_is_overwritten(tmp_path, existing):
    (tmp_path / existing).write_text("mine")
    with pytest.raises(EcgflowError, match=f"{existing} already exists"):
        write_record(tmp_path / "a", recording())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_failure_leaves_nothing_behind(tmp_path):
    class Damaged(ArrayRecording):
        def read(self, start, stop):
            raise EcgflowError("damaged")

    with pytest.raises(EcgflowError):
        write_record(tmp_path / "a", Damaged(recording().header, microvolts()))
    assert not list(tmp_path.iterdir())
