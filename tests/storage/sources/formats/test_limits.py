"""Small files that describe hours of work are refused before it starts."""

import numpy as np
import pytest
from pydicom import uid

from storage.sources import MalformedRecord
from tests.storage.sources.files import microvolts, read, write_edf, write_wfdb
from tests.storage.sources.formats import writers as write


def workbook(part, old, new):
    parts = write.unzipped(write.xlsx(write.table(write.EIGHT_MV[:600, :1])))
    assert old in parts[part]
    return write.zipped(parts | {part: parts[part].replace(old, new)})


def dicom_with(elements):
    return write.dicom(syntax=uid.ImplicitVRLittleEndian) + elements


SHEET = "xl/worksheets/sheet1.xml"
EMPTY_ITEM = b"\xfe\xff\x00\xe0\0\0\0\0"
LATE_LEAD = write.dicom_group(
    sources=["2:61"], samples=write.EIGHT[:, :1], MultiplexGroupTimeOffset=2e9
)
FILES = {
    "over 555.6 hours": lambda: write.dicom([write.dicom_group(), LATE_LEAD]),
    "100000 DICOM items": lambda: dicom_with(b"\0\x60\0\x01\xff\xff\xff\xff" + EMPTY_ITEM * 10**6),
    "more DICOM elements": lambda: dicom_with(b"\x01\x60\0\x10\0\0\0\0" * 10**6),
    "5000 <series>": lambda: b"<AnnotatedECG>" + b"<component><series/></component>" * 60_000,
    "so far to the right": lambda: workbook(SHEET, b"</row>", b'<c r="XFD9"/></row>'),
    "right of the limit": lambda: workbook(SHEET, b'<c r="B9"', b'<c r="XFD9"'),
    "too many styles": lambda: workbook(
        "xl/styles.xml", b"</cellXfs>", b"<xf/>" * 10**6 + b"</cellXfs>"
    ),
    "too many XML tags": lambda: workbook(
        SHEET, b"</sheetData>", b"<row></row>" * 10**6 + b"</sheetData>"
    ),
}


@pytest.mark.parametrize("cause", FILES)
def test_a_file_past_a_limit_is_refused_for_that_cause(read_bytes, cause):
    with pytest.raises(MalformedRecord, match=cause):
        read_bytes(FILES[cause]())


def test_one_damaged_time_does_not_stretch_a_strip_over_weeks(tmp_path):
    strip = [("ECG", "mV", microvolts().reshape(6, -1))]
    edf = write_edf(tmp_path / "a.edf", strip, onsets=[0, 1, 2, 3, 4, 2_000_000])
    times = np.arange(1500) / 250 + 2e6 * (np.arange(1500) > 1000)
    table = np.column_stack([times, microvolts()])
    np.savetxt(tmp_path / "b.csv", table, "%.3f", ",", header="time (s),II (uV)", comments="")
    write_wfdb(tmp_path / "part")
    (tmp_path / "c.hea").write_text("c/2 1 250\npart 1500\n~ 500000000\n")
    for path in (edf, tmp_path / "b.csv", tmp_path / "c.hea"):
        with pytest.raises(MalformedRecord, match=r"spreads 6 s of samples over 555\.6 hours"):
            read(path)
    half_hour = write_edf(tmp_path / "a.edf", strip, onsets=[0, 1, 2, 3, 4, 1799])
    assert read(half_hour).header.duration_s == 1800
