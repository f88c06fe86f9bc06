"""Say what a file is that is not read, so that none is passed over in silence or misread."""

import re

from storage.sources.entry import BadContent, MalformedRecord, NotAnEcg, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.settings import ReadSettings

START_BYTES = 4096
CONVERT = "convert it to WFDB, EDF or CSV"

_BY_SUFFIX = {
    "md": "is a note",
    "pdf": "is a PDF; a printed ECG is not read",
    "xml": "is XML, but not HL7 aECG, GE MUSE or Philips Sierra",
    "zip": "holds no file that might be an ECG",
    "npz": "is a NumPy .npz file, which is not read; unpack it, or save its ECG as .npy",
    **dict.fromkeys(("xls", "xlsb", "ods"), "is a spreadsheet that is not read; save it as .xlsx"),
    **dict.fromkeys(
        ("tar", "tgz", "7z", "rar", "bz2", "xz", "zst"),
        "is packed in a way that is not read; unpack it if it holds an ECG",
    ),
}
# Formats that may hold an ECG, by a pattern for their first bytes.
_BY_START = {
    rb"ALIVE\0": "AliveCor's ATC format",
    rb"GDF [12]\.\d\d": "the GDF format",
    rb"TDSm": "LabVIEW's TDMS format",
    rb"XDF:": "Lab Streaming Layer's XDF format",
    rb"..\(C\) CED": "Spike2's format",
    rb".{0,3}Brain ?Vision Data Exchange": "the BrainVision format",
    rb".*<CardiologyXML[\s>]": "GE CardioSoft's XML",
    rb".*<SchillerEDI[\s>]": "Schiller's XML",
    rb".*<ECG\s[^>]*ACQUISITION_TIME=": "Mortara's XML",
    rb".*<ecgml[\s>]": "ecgML",
}
# Text that would otherwise pass for a table, or fail for the wrong cause: a pattern for its start.
_TEXT_LAYOUTS = {
    r"\[Header\].*^\W*Channels exported": "the electrophysiology system LabSystem Pro (Bard)",
    r"ECG_Export_\d|Raw ECG to MV": "the electrophysiology system CARTO",
    r"Export Data Element|St\. Jude Medical\. File": "the electrophysiology system EnSite",
    r"Number of Channels?\s*=.*Points for Each Channel": "the electrophysiology system CardioLab",
    r"^\W*LogDataType\s*=|\A(?:\d+ ){4,5}5002 LOGVERSION": "a Siemens MRI scanner",
    r"^\W*v1raw\s+v2raw": "a Philips MRI scanner",
}
# Hundreds of numbers in one cell: within brackets or quotes, or with a separator of their own.
_NUMBER = r"[-+]?[\d.]{1,20}+"
_PACKED_CELL = re.compile(
    rf"""(?:\[|(?<=[,;\t])")\s*+(?:{_NUMBER}[ ,;]{{1,9}}+){{200}}"""
    rf"|(?<=[,\t])(?:{_NUMBER}[ ;|]{{1,9}}+){{200}}"
)


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    """Raise NotAnEcg with the reason; or MalformedRecord for what is missing or not listable."""
    label, stamp = files.label(), files.stamps[files.main]
    if files.entry.format == "folder":
        if label.endswith("/"):
            raise MalformedRecord(f"the folder {label} could not be listed: {stamp.version}")
        raise MalformedRecord(f"{label} {stamp.version}")
    suffix = files.main.rpartition(".")[2].lower()
    reason = _BY_SUFFIX.get(
        suffix, f"is in a format that is not read; if it holds an ECG, {CONVERT}"
    )
    if files.entry.format not in ("other", "zip") or stamp.size < 0:
        with files.open(files.main) as file:
            start = file.read(START_BYTES)
        if start.startswith(b"PK\x03\x04") and suffix != "npz":
            reason = "is a zip file, whose records are listed only if its name ends in .zip"
        for pattern, name in _BY_START.items():
            if re.match(pattern, start, re.DOTALL):
                reason = f"is in {name}, which is not read; if it holds an ECG, {CONVERT}"
    raise NotAnEcg(f"{label} {reason}")


def refuse_known_text(start: str) -> None:
    """Raise BadContent if a text that begins with `start` has a layout that is not read."""
    for pattern, name in _TEXT_LAYOUTS.items():
        if re.search(pattern, start[:START_BYTES], re.DOTALL | re.MULTILINE):
            raise BadContent(f"is the text that {name} exports, which is not read; {CONVERT}")
    if _PACKED_CELL.search(start[: 4 * START_BYTES]):
        raise BadContent(
            "holds a whole recording in one cell, as the exports of Fitbit and Withings watches "
            "do, which is not read; save each recording as a file with one sample to a row"
        )
