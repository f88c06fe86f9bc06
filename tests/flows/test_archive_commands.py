"""`ecgflow compress` and `ecgflow decompress`."""

import shutil
from collections import namedtuple
from dataclasses import replace
from datetime import date, datetime, time

import numpy as np
import pytest
import wfdb

from ecgtasks.simulate import simulate
from storage.export.wfdb_record import write_record


def stored(path):
    return wfdb.rdrecord(str(path), physical=False)


def files_in(folder):
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


@pytest.fixture
def archives(tmp_path, ecgflow, monkeypatch):
    """In the current folder: in/a and in/ward/b, and their lossless archives under z."""
    monkeypatch.chdir(tmp_path)
    recording = simulate(30, 250, noise_mv=0.01).recording()
    header = replace(recording.header, start_time=time(23, 59, 50), start_date=date(2026, 1, 2))
    for name in ("a", "ward/b"):
        write_record(tmp_path / "in" / name, replace(recording, header=header))
    options = "--compress", "lossless", "--compress-block-s", 10
    status, printed = ecgflow("compress", "in", "--out", "z", *options)
    assert status == 0 and "Wrote 2 archives" in printed
    return tmp_path / "z"


def damage(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def test_several_workers_write_the_same_archives_and_overwrite_nothing(archives, shell, tmp_path):
    for name in ("taken", "cut"):
        write_record(tmp_path / "in" / name, simulate(10, 250).recording())
    (tmp_path / "in/cut.dat").write_bytes(b"")
    (tmp_path / "many").mkdir()
    (tmp_path / "many/taken.ecgz").write_text("mine")
    options = "--compress", "lossless", "--compress-block-s", 10, "--workers", 2
    printed = shell.run("compress", "in", "--out", "many", *options, expect=1)
    assert "many/ward/b.ecgz: " in printed and "Wrote 2 archives" in printed
    assert "many/taken.ecgz already exists" in printed and "  cut: " in printed
    assert files_in(tmp_path / "many") == ["a.ecgz", "taken.ecgz", "ward/b.ecgz"]
    assert (tmp_path / "many/taken.ecgz").read_text() == "mine"
    for name in files_in(archives):
        assert (tmp_path / "many" / name).read_bytes() == (archives / name).read_bytes()


def test_a_folder_comes_back_with_its_layout_and_headers(archives, ecgflow, tmp_path):
    assert files_in(archives) == ["a.ecgz", "ward/b.ecgz"]
    assert ecgflow("decompress", "z", "--out", "out")[0] == 0
    assert files_in(tmp_path / "out") == files_in(tmp_path / "in")
    for name in files_in(tmp_path / "in"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "in" / name).read_bytes()


def test_a_lossy_copy_says_so_through_every_later_archive(archives, ecgflow):
    note = "Lossy copy (ecgflow, max-error=20): largest error up to 20 uV"
    assert ecgflow("compress", "in/a.hea", "--out", "z1", "--compress", "max-error=20")[0] == 0
    assert ecgflow("decompress", "z1", "--out", "once")[0] == 0
    assert stored("once/a").comments == [note]
    assert note in ecgflow("compress", "once", "--out", "z2", "--compress", "lossless")[1]
    assert ecgflow("decompress", "z2", "--out", "twice")[0] == 0
    assert stored("twice/a").comments == [note]


def test_nothing_is_overwritten(archives, ecgflow, tmp_path):
    before = (archives / "a.ecgz").read_bytes()
    status, printed = ecgflow("compress", "in/a.hea", "--out", "z")
    assert status == 1 and "already exists" in printed
    assert (archives / "a.ecgz").read_bytes() == before
    (tmp_path / "a.dat").write_text("mine")
    assert ecgflow("decompress", "z/a.ecgz", "--out", ".")[0] == 1
    assert (tmp_path / "a.dat").read_text() == "mine" and not (tmp_path / "a.hea").exists()


def test_a_time_range_is_restored_with_its_own_start(archives, ecgflow):
    assert ecgflow("decompress", "z/a.ecgz", "--out", "out", "--start", 12, "--stop", 21.5)[0] == 0
    part = stored("out/a")
    assert np.array_equal(part.d_signal, stored("in/a").d_signal[3000:5375])
    assert part.base_datetime == datetime(2026, 1, 3, 0, 0, 2)
    status, printed = ecgflow("decompress", "z/a.ecgz", "--out", "late", "--start", 30)
    assert status == 1 and "30 s long" in printed


def test_a_damaged_file_fails_alone_and_leaves_nothing(archives, ecgflow, tmp_path):
    damage(archives / "a.ecgz")
    status, printed = ecgflow("decompress", "z", "--out", "out")
    assert status == 1 and "a.ecgz: the block from 10 s to 20 s is damaged" in printed
    assert files_in(tmp_path / "out") == ["ward/b.dat", "ward/b.hea"]


def test_salvage_marks_what_is_lost_and_says_so(archives, ecgflow):
    damage(archives / "a.ecgz")
    status, printed = ecgflow("decompress", "z/a.ecgz", "--out", "out", "--salvage")
    restored, expected = wfdb.rdrecord("out/a"), wfdb.rdrecord("in/a").p_signal
    expected[2500:5000] = np.nan
    np.testing.assert_array_equal(restored.p_signal, expected)
    assert status == 0 and "10.0 s to 20.0 s is lost" in printed
    assert "10.0 s to 20.0 s is lost" in restored.comments[-1]


def test_a_record_too_large_for_the_disk_is_not_begun(archives, ecgflow, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(99))
    status, printed = ecgflow("decompress", "z/a.ecgz", "--out", "out")
    assert status == 1 and "has room for 99" in printed


def test_an_unreadable_record_fails_alone(archives, ecgflow, tmp_path):
    (tmp_path / "in" / "a.dat").write_bytes(b"short")
    status, printed = ecgflow("compress", "in", "--out", "again", "--compress", "ratio=9999")
    assert status == 1 and "a.dat" in printed and "cannot be met" in printed
    assert files_in(tmp_path / "again") == ["ward/b.ecgz"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("compress", "in", "--compress", "none"), "would write nothing"),
        (("compress", "in", "--compress", "prd=lots"), "needs a plain number"),
        (("compress", "in", "absent"), "absent"),
        (("decompress", "z", "absent.ecgz"), "does not exist"),
        (("decompress", "in"), "holds no .ecgz"),
        (("decompress", "z", "--start", 9, "--stop", 3), "less than --stop"),
        (("decompress", "z", "--start", "nan"), "0 or more"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(archives, ecgflow, tmp_path, arguments, cause):
    status, printed = ecgflow(*arguments, "--out", "out")
    assert status == 2 and cause in printed and printed.count("\n") == 1
    assert not (tmp_path / "out").exists()
