import gzip
import tempfile
import zipfile

import numpy as np
import pytest

from storage.sources import MalformedRecord, NotAnEcg, ReadSettings, find_records, limits, restamp
from storage.sources.discovery import zipped
from tests.storage.sources.files import ids, microvolts, read, read_entry, write_edf, write_wfdb
from tests.storage.sources.formats import writers as write
from tests.storage.sources.formats.writers import EIGHT, EIGHT_MV

TABLE = write.csv(EIGHT_MV[:, :1])


def save(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder


def outcomes(source):
    """Each record's length, or the message that it fails or is skipped with."""
    found = {}
    for entry in find_records(str(source), ReadSettings()):
        try:
            found[entry.record_id] = read_entry(entry).header.n_samples
        except (MalformedRecord, NotAnEcg) as error:
            found[entry.record_id] = f"{type(error).__name__}: {error}"
    return found


@pytest.mark.parametrize("kind", write.WRITERS)
def test_a_packed_file_is_the_same_record(tmp_path, kind):
    suffix, writer = write.WRITERS[kind]
    content = writer()
    files = {f"a.{suffix}": content, f"b.{suffix}.gz": gzip.compress(content)}
    save(tmp_path, files | {"c.zip": write.zipped({f"export/x.{suffix}": content})})
    plain, *packed = find_records(str(tmp_path), ReadSettings())
    assert [entry.record_id for entry in packed] == ["b", "c"]
    expected = read_entry(plain, fs=500)
    for entry in packed:
        result = read_entry(entry, fs=500)
        assert result.header == expected.header
        np.testing.assert_array_equal(result.samples, expected.samples)
        assert restamp(entry) == entry.files


@pytest.fixture
def ward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ward")
    write_wfdb(folder / "100")
    write_edf(folder / "night.edf", [("ECG", "mV", microvolts().reshape(6, 250))])
    save(folder, {"100.xyz": b"\0\0", "strip.csv": TABLE})
    return {path.name: path.read_bytes() for path in folder.iterdir()}


LENGTHS = {"100": 1500, "night": 1500, "strip": 1200}


@pytest.mark.parametrize("method", ["STORED", "DEFLATED", "BZIP2", "LZMA"])
def test_a_zip_file_is_a_folder(tmp_path, ward, method):
    members = ward | {"__MACOSX/._100.hea": b"", "old/": b""}
    save(tmp_path, {"ward.zip": write.zipped(members, getattr(zipfile, f"ZIP_{method}"))})
    assert outcomes(tmp_path) == {f"ward/{name}": length for name, length in LENGTHS.items()}
    assert outcomes(tmp_path / "ward.zip") == LENGTHS
    assert ids(tmp_path, include="strip") == {"ward/strip": "ward.zip/strip.csv"}
    assert list(ids(tmp_path, include="ward", exclude="*.edf")) == ["ward/100", "ward/strip"]


def test_each_file_of_a_folder_may_be_gzipped(tmp_path, ward):
    packed = {f"{name}.gz": gzip.compress(content) for name, content in ward.items()}
    assert outcomes(save(tmp_path, packed)) == LENGTHS
    assert list(ids(tmp_path, include="*.csv")) == list(ids(tmp_path / "strip")) == ["strip"]


def test_a_plain_header_finds_its_gzipped_samples(tmp_path, ward):
    save(tmp_path, {"100.hea": ward["100.hea"], "100.dat.gz": gzip.compress(ward["100.dat"])})
    assert outcomes(tmp_path) == {"100": 1500}


def test_packing_is_told_by_content(tmp_path):
    files = {"a.csv": gzip.compress(TABLE), "b.csv.gz": TABLE, "c.gz": gzip.compress(TABLE)}
    files["d"] = write.zipped({"x.csv": TABLE})
    assert outcomes(save(tmp_path, files)) == dict.fromkeys("abcd", 1200)


def test_packing_may_be_three_deep_and_no_more(tmp_path):
    def nested(name, content):
        return write.zipped({"inner.zip": write.zipped({name: content})})

    once = gzip.compress(TABLE)
    files = {"a.zip": nested("x.csv.gz", once), "b.zip": nested("x.csv.gz", gzip.compress(once))}
    found = outcomes(save(tmp_path, files | {"c.zip": nested("x.zip", nested("x.csv", TABLE))}))
    assert found["a"] == 1200
    assert all("more than the limit of 3 times" in found[name] for name in "bc")


def test_names_in_a_zip_file_lead_nowhere_and_nothing_is_left_behind(tmp_path, monkeypatch):
    (scratch := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    names = ["../a.csv", f"{tmp_path}/b.csv", "ward\\c.csv", "./a.csv"]
    save(tmp_path, {"x.zip": write.zipped(dict.fromkeys(names, TABLE))})
    expected = ["a", f"{str(tmp_path)[1:]}/b", "ward/c", "a~4"]
    assert outcomes(tmp_path / "x.zip") == dict.fromkeys(expected, 1200)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["tmp", "x.zip"]


def test_a_file_that_unpacks_past_its_limit_fails_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 2**20)
    zeros = bytes(2**22)
    files = {
        "a.csv.gz": gzip.compress(zeros),
        "b.zip": write.zipped({"x.csv": zeros, "y.csv": TABLE}),
    }
    files["c.mat"] = write.mat({"x": np.zeros(2**19)}, do_compression=True)
    files["d.xlsx"] = write.zipped({"xl/workbook.xml": zeros})
    found = outcomes(save(tmp_path, files))
    assert found.pop("b/y") == 1200
    assert len(found) == 4
    assert all("unpacks to more than 1 MiB" in message for message in found.values())


def test_nested_zip_files_share_the_limit_on_their_count(tmp_path, monkeypatch):
    monkeypatch.setattr(zipped, "MOST_PACKED_FILES", 5)
    inner = write.zipped({"a.csv": TABLE, "b.csv": TABLE})
    found = outcomes(save(tmp_path, {"x.zip": write.zipped({"1.zip": inner, "2.zip": inner})}))
    assert found["x/1/a"] == found["x/1/b"] == 1200
    assert "x.zip/2.zip holds more than the limit of 5 files" in found["x/2"]


STORED = write.zipped({"x.csv": TABLE}, zipfile.ZIP_STORED)
ENTRY = STORED.index(b"PK\x01\x02")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv.gz", gzip.compress(TABLE)[:-99], "a.csv.gz is a gzip file that is cut short"),
        ("a.csv.gz", gzip.compress(TABLE)[:-8] + bytes(8), "a.csv.gz is a damaged gzip file"),
        ("a.zip", STORED[:-99], "a.zip is cut short"),
        ("a.zip", STORED.replace(b"\n0.2,", b"\n0.3,"), "a.zip/x.csv is damaged"),
        ("a.zip", STORED[: ENTRY + 8] + b"\x01" + STORED[ENTRY + 9 :], "a.zip/x.csv is locked"),
        (
            "a.zip",
            STORED[: ENTRY + 10] + b"\x09" + STORED[ENTRY + 11 :],
            "a.zip/x.csv is packed by",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_packing_fails_with_its_cause(tmp_path, name, content, cause):
    assert outcomes(save(tmp_path, {name: content}))["a"].startswith(f"MalformedRecord: {cause}")


def test_whatever_might_hold_an_ecg_gets_a_row(tmp_path):
    write_wfdb(tmp_path / "100")
    silent = ["100.atr", "100.own", "RECORDS", "DICOMDIR", "plot.png", "load.py", "README"]
    listed = ["a.pdf", "b.tar.gz", "c.json", "1.2.840.5", "holter.xyz", "d.ecg"]
    save(tmp_path, dict.fromkeys(silent + listed, b"\x01\x02\x03"))
    save(tmp_path, {"e.zip": write.zipped({"plot.png": b""})})
    (tmp_path / "ward").symlink_to("unmounted")
    found = outcomes(tmp_path)
    assert found.pop("100") == 1500
    assert (
        found.pop("ward") == "MalformedRecord: ward is missing: it is a link that leads to no file"
    )
    assert list(found) == ["1.2.840.5", "a", "b", "c", "d", "e", "holter.xyz"]
    assert all(message.startswith("NotAnEcg") for message in found.values())


def test_a_remote_source_is_unpacked_and_recognised_too(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGFLOW_CACHE", str(tmp_path / "cache"))
    files = {"a.xml.gz": gzip.compress(write.muse()), "IM1": write.dicom()}
    files["b.zip"] = write.zipped({"x.scp": write.scp(), "y.ecg": write.ishne()})
    save(tmp_path, {"site.zip": write.zipped(files)})
    url = f"zip://::{tmp_path}/site.zip"
    assert outcomes(url) == dict.fromkeys(["IM1", "a", "b/x", "b/y"], 1200)
    np.testing.assert_array_equal(read(url, include="y").samples, EIGHT)
