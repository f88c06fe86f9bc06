import io
from dataclasses import replace
from types import SimpleNamespace

import pytest

from ecgtasks.compress import CompressSettings
from ecgtasks.compress.encoder.encode import encode
from ecgtasks.compress.format.decode import Archive
from ecgtasks.core.patient import CartFigures, Patient
from ecgtasks.core.recording import ArrayRecording, Event, Header, Lead
from storage.export.archive_files import redescribed
from storage.export.records import _context_to_add
from storage.export.wfdb_record import write_record
from storage.sources.formats.metadata import patient_of
from tests.ecgtasks.compress.test_version_1 import SPECIFICATION
from tests.storage.sources.files import microvolts, read, write_wfdb

PLAIN = Header(250.0, 1500, (Lead("II", 1000.0),))
WITH_CONTEXT = replace(
    PLAIN,
    patient=Patient(1.5, "female"),
    cart=CartFigures(pr_ms=120.0, qrs_axis_deg=0.0),
    events=(Event(1.0, 2.5, "Rüh'"), Event(4.0, None, "mark")),
)


def archived(header):
    recording, sink = ArrayRecording(header, microvolts()), io.BytesIO()
    encode(recording, microvolts()[:0, 0], CompressSettings(target="lossless"), sink)
    return sink.getvalue()


@pytest.mark.parametrize(
    ("comments", "age", "sex"),
    [
        ("69 M 1085 1629 x1", 69, "male"),
        ("Age: 85\nSex: Female", 85, "female"),
        ("<age>: 25  <sex>: M  <diagnoses>: (none)", 25, "male"),
        ("Age: 51  Sex: F", 51, "female"),
        ("Sex: F Age: 7", 7, "female"),
        ("Age: 18 mo Sex: M", 1.5, "male"),
        ("AGE = 5 WEEKS", 0.096, None),
        ("Patient age: 2 years, 6 months", 2.5, None),
        ("Age (months): 30", 2.5, None),
        ("age_days=3", 0.008, None),
        ("Age: 45 M", 45, None),
        ("Age: 61 y.o.", 61, None),
        ("Gestational age: 32 weeks\nFetal sex: M\nAge: 29\nSex: F", 29, "female"),
        ("Note: gestational_age: 32\nBone age: 12\nAge group: 3", None, None),
        ("Age: 32 weeks of gestation", None, None),
        ("Age: 300\nSex: Unknown", None, None),
        ("Age: 0\nAge: NaN\nAge: 60-69\nVoltage: 5\nSleep stage: 2", None, None),
    ],
)
def test_age_and_sex_come_from_the_comments(tmp_path, comments, age, sex):
    header = write_wfdb(tmp_path / "a")
    header.write_text(header.read_text() + "".join(f"# {x}\n" for x in comments.split("\n")))
    assert read(header).header.patient == Patient(age, sex)


@pytest.mark.parametrize(
    ("age", "years"),
    [("018M", 1.5), ("005W", 0.096), ("063Y", 63), ("6 MONTHS", 0.5), ("16440 d", 45), ("7 a", 7)],
)
def test_a_carts_age_is_read_in_its_unit(age, years):
    assert patient_of(age).age_years == years


def test_the_lines_above_a_table_give_the_patient(tmp_path):
    rows = "\n".join(map(str, microvolts()[:, 0]))
    (tmp_path / "a.csv").write_text(f"Sample rate,250 Hz\nAge,18 months\nSex,F\nECG (uV)\n{rows}\n")
    assert read(tmp_path / "a.csv").header.patient == Patient(1.5, "female")


def test_the_context_travels_in_an_archive_as_its_specification_says(tmp_path):
    (tmp_path / "a.ecgz").write_bytes(content := archived(WITH_CONTEXT))
    assert read(tmp_path / "a.ecgz").header == WITH_CONTEXT
    specified = {}
    for block in SPECIFICATION.read_text().split("```python")[1:]:
        exec(block.partition("```")[0], specified)
    assert specified["context"](content) == WITH_CONTEXT.context_to_json()
    # The decoder of the samples is still that of release 1.0.
    assert specified["decode"](content) == specified["decode"](archived(PLAIN))
    assert Archive(io.BytesIO(archived(PLAIN)), "").header == PLAIN


def test_an_earlier_archive_gives_the_patient_in_its_comments(tmp_path):
    (tmp_path / "a.ecgz").write_bytes(archived(replace(PLAIN, comments=("Age: 7", "Sex: M"))))
    assert read(tmp_path / "a.ecgz").header.patient == Patient(7, "male")


def test_the_archive_of_an_earlier_store_is_given_its_records_context_on_export():
    record, stored = SimpleNamespace(header=WITH_CONTEXT), io.BytesIO(archived(PLAIN))
    exported = b"".join(redescribed(stored, "", _context_to_add(stored, record)))
    assert exported == archived(WITH_CONTEXT)
    assert _context_to_add(io.BytesIO(exported), record) is None


def test_a_restored_record_keeps_its_patient(tmp_path):
    written = write_record(tmp_path / "a", ArrayRecording(WITH_CONTEXT, microvolts()))
    assert read(written).header.patient == WITH_CONTEXT.patient


def test_the_context_is_stored_but_is_no_part_of_what_earlier_releases_digest():
    assert Header.from_json(WITH_CONTEXT.to_json()) == WITH_CONTEXT
    released = ["fs_hz", "n_samples", "leads", "start_time", "start_date", "comments"]
    assert list(WITH_CONTEXT.without_context().to_json()) == released
