"""The table of source formats. A new format is one module with a `load` function, and one row."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    module: str  # under this package; its load(RecordFiles, ReadSettings) gives an OpenRecord
    suffixes: str = ""  # they decide only where the content does not
    mark: bytes = b""  # a pattern that the start of the file matches
    xml_root: str = ""
    bytes_per_value: float = 2.0  # to estimate a record's size from its file's

    @property
    def reader(self) -> str:
        return f"{__package__}.{self.module}:load"


ZIP, UNKNOWN = "zip", "unknown"
MAY_BE_STACKS = ("hdf5", "mat", "npy")  # one such file may hold many records
_BARE_DICOM = (
    rb"[\x02\x08]\0[\0-\x18]\0(?:(?:UL|OB|CS|DA|UI)[\0-\x40]\0|[\x02-\x40]\0\0\0.{2,64}\x08\0)"
)
# A revision, the header's length and a count of channels; in either byte order.
_BIOPAC = rb"..(?:[\x1e-\xff]\0\0\0..\0\0[^\0]\0\0\0|\0\0\0[\x1e-\xff]\0\0..\0[^\0]\0\0)"

# Of two new files that would share an id, the one in the earlier row takes it.
FORMATS = {
    "wfdb": Format("wfdb.record", "hea"),
    "edf": Format(
        "edf.record", "edf bdf rec", rb"(?:0 {7}|\xffBIOSEMI).{160}(?:\d\d\.\d\d\.\d\d){2}"
    ),
    "ecgz": Format("ecgz", "ecgz", rb"ECGZ[\0-\x08]", bytes_per_value=0.1),
    "text": Format("text.record", "csv tsv tab txt asc dat", bytes_per_value=8),
    "dicom": Format("carts.dicom", "dcm dicom", rb".{128}DICM[\0-\x08]|" + _BARE_DICOM),
    "scp": Format("carts.scp", "scp", rb".{8}\0\0.{6}SCPECG", bytes_per_value=0.5),
    "ishne": Format("carts.ishne", "ishne", rb"ISHNE1\.0"),
    "mfer": Format("carts.mfer", "mwf mfer mfr", rb"@ MFR "),
    "aecg": Format("carts.aecg", "aecg", xml_root="AnnotatedECG", bytes_per_value=5),
    "muse": Format("carts.muse", xml_root="RestingECG"),
    "sierra": Format("carts.sierra", xml_root="restingecgdata"),
    "xml": Format("unread", "xml", bytes_per_value=4),  # until its root is known
    "biopac": Format("labs.biopac", "acq", _BIOPAC),
    "mat": Format("labs.matlab", "mat", rb"MATLAB .{117}(?:\0[\x01\x02]IM|[\x01\x02]\0MI)", "", 4),
    "hdf5": Format("labs.hdf5", "h5 hdf5", rb"(?:.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n", "", 4),
    "npy": Format("labs.npy", "npy", rb"\x93NUMPY", bytes_per_value=4),
    "xlsx": Format("labs.excel", "xlsx xlsm", bytes_per_value=8),
    ZIP: Format("unread", "zip"),
    UNKNOWN: Format("unread", "ecg bin raw npz"),  # and any extension that is not in this file
    # These might hold an ECG, but are never opened.
    "other": Format(
        "unread",
        "md pdf xls xlsb ods json parquet pkl wav tar tgz 7z rar bz2 xz zst",
        bytes_per_value=float("inf"),
    ),
    "folder": Format("unread"),  # or a zip file, that could not be listed
}

_FORMAT_OF_SUFFIX = {
    suffix: name for name, row in FORMATS.items() for suffix in row.suffixes.split()
}
# Annotations, pictures, documents, programs and their settings: these get no row.
_PASSED_OVER = re.compile(
    r"(?i:(?!.*e[ck]g(?!flow).*\.(?:log|db|bak)$)"  # as an MRI scanner's run1_ECG.log
    r".*\.(?:atr|qrs|ann|xws|ecgflow|waves|png|jpe?g|gif|bmp|tiff?|svg|ico|eps|ps|mp4|avi|mov"
    r"|s?html?|css|js|docx?|pptx?|od[tp]|rtf|rst|tex|bib|py|pyc|ipynb|m|r|c|h|sh|bat|exe|dll|so|jar"
    r"|ya?ml|toml|ini|cfg|conf|log|lock|lnk|url|db|xs[dl]|xslt|dtd|md5|sha\d*|bak|tmp|part|crdownload)"
    r"|readme|licen[cs]e|copying|makefile|changes|changelog)"
    r"|RECORDS[^.]*|ANNOTATORS|DICOMDIR|DOI|(?:MD5|SHA\d+)SUMS|.*~",
    re.DOTALL,
)


def without_gz(path: str) -> str:
    while path[-3:].lower() == ".gz" and path[-4:-3] not in "/":
        path = path[:-3]
    return path


def format_of(path: str) -> str | None:
    """Return the format that a file's name suggests, or None for a file that gets no row."""
    name = without_gz(path).rpartition("/")[2]
    _, dot, suffix = name.rpartition(".")
    if dot and (known := _FORMAT_OF_SUFFIX.get(suffix.lower())):
        return known
    return None if _PASSED_OVER.fullmatch(name) else UNKNOWN


def stem_of(path: str) -> str:
    """Strip .gz and a known extension from a path. Any other may be part of a name: 1.2.840.5."""
    stem, dot, suffix = (path := without_gz(path)).rpartition(".")
    return stem if dot and suffix.lower() in _FORMAT_OF_SUFFIX else path
