"""Read the waveforms of a DICOM object (PS3.3 C.10.9), with pydicom."""

import io
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset
from pydicom.filereader import read_dataset
from pydicom.uid import DeflatedExplicitVRLittleEndian

from ecgtasks.core.leads import usual_name
from storage.sources.entry import BadContent, NotAnEcg, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.binary import Content
from storage.sources.formats.carts.common import (
    LEAD_OF_CODE,
    LONGEST_MEDIAN_S,
    MEDIAN_BEATS,
    MEDIAN_LABEL,
    STATEMENTS,
    CartFile,
    compact_start,
)
from storage.sources.formats.metadata import cart_figures, number, patient_of
from storage.sources.formats.traces import ChannelTrace
from storage.sources.kinds import ChannelKind, kind_of
from storage.sources.limits import LARGEST_DOCUMENT_BYTES, MOST_CHANNELS, most_unpacked_bytes
from storage.sources.settings import ReadSettings

PREAMBLE_BYTES = 132
WAVEFORM_CLASSES = "1.2.840.10008.5.1.4.1.1.9."
PDF_CLASS = "1.2.840.10008.5.1.4.1.1.104.1"
MOST_ITEMS, MOST_READS = 100_000, 500_000  # each is a second or a few of pydicom's work
_ITEM_TAGS = (b"\xfe\xff\x00\xe0", b"\xff\xfe\xe0\x00")  # in either byte order
# What a channel's status may say against it.
_UNUSABLE, _DOUBTFUL = {"INVALID", "DISCONNECTED", "TEST DATA"}, {"QUESTIONABLE", "UNCALIBRATED"}
_INTERVAL_OF_AXIS = {"p_axis_deg": "pr_ms", "qrs_axis_deg": "qrs_ms", "t_axis_deg": "qt_ms"}
_SAMPLE_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d{1,3})")  # in SCP-ECG's scheme, or in MDC
# Codes in SCP-ECG's scheme, MDC and LOINC; and the words beside makers' own codes.
_MEASUREMENTS = {
    "rate_bpm": r"5\.10\.2\.5-1|2:16770|8867-4|(vent\w*\.? |heart )+rate",
    "pr_ms": r"5\.13\.5-7|2:15872|p[rq] interval",
    "qrs_ms": r"5\.13\.5-9|2:16156|qrs duration",
    "qt_ms": r"5\.13\.5-11|2:16160|qt interval",
    "qtc_ms": r"5\.10\.2\.5-5|2:15876|2:15880|2:15892|2:16164|qtc interval",
    "p_axis_deg": r"5\.10\.3-11|2:16128|p axis",
    "qrs_axis_deg": r"5\.10\.3-13|2:16132|qrs axis",
    "t_axis_deg": r"5\.10\.3-15|2:16136|t axis",
    "rr_ms": r"5\.10\.2\.1-3|2:16168|2:16000|rr interval",
}


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    # pydicom parses values as they are used, and meets damage with any kind of error or warning.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cart = _read(files.label(), _dataset(files.label(), Content.of(files)))
    except (BadContent, NotAnEcg, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        # Its messages quote the file, and so perhaps a name.
        raise BadContent(f"is cut short, or is damaged DICOM ({type(error).__name__})") from None
    return cart.record(files.label(), settings)


def _dataset(file: str, content: Content) -> Dataset:
    start = io.BytesIO(content.read(0, min(content.size, 2**16)))
    if start.read(PREAMBLE_BYTES).endswith(b"DICM"):
        meta = read_dataset(start, False, True, stop_when=lambda tag, *_: tag.group != 2)
        kind = str(meta.get("MediaStorageSOPClassUID", ""))
        if kind == PDF_CLASS:
            raise NotAnEcg(f"{file} holds a PDF, and no samples")
        is_large = content.size > LARGEST_DOCUMENT_BYTES
        if is_large and not kind.startswith(WAVEFORM_CLASSES):
            raise NotAnEcg(f"{file} is a DICOM object of another kind than a waveform")
        if meta.get("TransferSyntaxUID") == DeflatedExplicitVRLittleEndian:
            most = min(most_unpacked_bytes(content.size), LARGEST_DOCUMENT_BYTES)
            offset = start.tell()
            # pydicom would inflate any amount.
            _check_items(content.inflate(offset, content.size - offset, most, -zlib.MAX_WBITS))
    elif start.getvalue()[:2] not in (b"\x02\0", b"\x08\0", b"\0\x08"):  # a bare data set
        raise BadContent("is cut short, or is not a DICOM file")
    _check_items([whole := content.whole()])
    return pydicom.dcmread(_CountedReads(whole), stop_before_pixels=True, force=True)


def _check_items(pieces: Iterable[bytes]) -> None:
    """Refuse a file with more sequence items than any waveform needs, before they are parsed."""
    if sum(piece.count(tag) for piece in pieces for tag in _ITEM_TAGS) > MOST_ITEMS:
        raise BadContent(f"has more than the limit of {MOST_ITEMS} DICOM items")


class _CountedReads(io.BytesIO):
    """Stops pydicom in a file of millions of empty elements, each of which it reads by itself."""

    n_reads = 0

    def read(self, size: int | None = -1, /) -> bytes:
        self.n_reads += 1
        if self.n_reads > MOST_READS:
            raise BadContent("has more DICOM elements than the limit")
        return super().read(size)


def _read(file: str, dataset: Dataset) -> CartFile:
    cart, groups = CartFile(), list(dataset.get("WaveformSequence") or ())
    if not groups:
        kind = str(dataset.file_meta.get("MediaStorageSOPClassUID") or dataset.get("SOPClassUID"))
        if kind.startswith(WAVEFORM_CLASSES) or not re.fullmatch(r"[\d.]{18,}", kind):
            raise BadContent("is cut short or damaged: its waveforms are missing")
        raise NotAnEcg(f"{file} is a DICOM object without waveforms")
    little_endian = dataset.original_encoding[1] is not False
    seconds = [float(g.NumberOfWaveformSamples) / float(g.SamplingFrequency) for g in groups]
    rhythms = [
        index
        for index, group in enumerate(groups)
        if not MEDIAN_LABEL.search(str(group.get("MultiplexGroupLabel", "")).upper())
        and (seconds[index] > LONGEST_MEDIAN_S or not _is_derived(group))
        and seconds[index] > min(LONGEST_MEDIAN_S, max(seconds) / 2)
    ]
    originals = [index for index in rhythms if not _is_derived(groups[index])] or rhythms
    cart.traces = [t for i in originals for t in _traces(groups[i], little_endian, cart.warnings)]
    if len(rhythms) < len(groups):
        cart.not_archived.append(MEDIAN_BEATS)
    if len(originals) < len(rhythms):
        cart.not_archived.append("the derived waveforms")
    if dataset.get("WaveformAnnotationSequence"):
        cart.not_archived.append(STATEMENTS)
    _describe(dataset, cart)
    return cart


def _is_derived(group: Dataset) -> bool:
    return group.get("WaveformOriginality") == "DERIVED"


def _coded(item: Dataset, sequence: str) -> tuple[str, str]:
    """Return the value and the meaning of the first code in one of an item's sequences."""
    code: Any = (item.get(sequence) or [{}])[0]
    return str(code.get("CodeValue") or "").strip(), str(code.get("CodeMeaning") or "").strip()


def _decimal(item: Dataset, keyword: str, default: float) -> float:
    value = item.get(keyword)
    return default if value is None or value == "" else float(str(value).replace(",", "."))


def _traces(group: Dataset, little_endian: bool, said: list[str]) -> Iterator[ChannelTrace]:
    """Yield each channel of a multiplex group, and add any warnings to `said`."""
    coding, bits = str(group.WaveformSampleInterpretation), int(group.WaveformBitsAllocated)
    dtype = np.dtype("<>"[not little_endian] + _SAMPLE_TYPES.get(coding, "f8"))
    if (
        coding not in _SAMPLE_TYPES
        or bits != 8 * dtype.itemsize
        or not (little_endian or bits == 16)
    ):
        raise BadContent(f"has {bits}-bit samples of type {coding[:2]}, which are not implemented")
    channels, length = group.ChannelDefinitionSequence, int(group.NumberOfWaveformSamples)
    if not 1 <= len(channels) == group.NumberOfWaveformChannels <= MOST_CHANNELS:
        raise BadContent("is cut short or damaged: it does not describe each of its channels")
    content, needed = group.get("WaveformData") or b"", len(channels) * length * dtype.itemsize
    if not needed <= len(content) <= needed + 2:
        raise BadContent(f"is cut short or damaged: {len(content)} bytes of samples, not {needed}")
    samples = np.frombuffer(content, dtype, len(channels) * length).reshape(length, len(channels))
    padding = group.get("WaveformPaddingValue")
    # Some writers pad with 0, which is a sample like any other.
    pads = isinstance(padding, bytes) and any(padding) and len(padding) >= dtype.itemsize
    start_s = _decimal(group, "MultiplexGroupTimeOffset", 0) / 1000
    fs_hz = float(group.SamplingFrequency)
    for channel, values in zip(channels, samples.T, strict=True):
        name, is_lead = _name(channel)
        status = {str(word).strip() for word in np.atleast_1d(channel.get("ChannelStatus") or ())}
        for word in sorted(status & (_UNUSABLE | _DOUBTFUL)):
            said.append(f"the file marks {name or 'a channel'} as {word.lower()}")
        skew_s = _decimal(channel, "ChannelTimeSkew", 0)  # from the group's start to its own
        skew_s = skew_s or _decimal(channel, "ChannelSampleSkew", 0) / fs_hz
        stored_bits = channel.get("WaveformBitsStored")
        yield ChannelTrace(
            name,
            values,
            fs_hz,
            _decimal(channel, "ChannelSensitivity", 1)
            * (_decimal(channel, "ChannelSensitivityCorrectionFactor", 1) or 1),
            _coded(channel, "ChannelSensitivityUnitsSequence")[0],
            _decimal(channel, "ChannelBaseline", 0),
            start_s + skew_s + _decimal(channel, "ChannelOffset", 0),
            np.frombuffer(padding, dtype, 1).item() if pads else None,
            stored_bits if stored_bits in range(1, bits) else bits,
            known_ecg=is_lead,
            known_other=bool(status & _UNUSABLE),
        )


def _name(channel: Dataset) -> tuple[str, bool]:
    """Return a channel's name, and whether it has the code of an ECG lead."""
    code, meaning = _coded(channel, "ChannelSourceSequence")
    label = str(channel.get("ChannelLabel") or "")
    coded = _LEAD_CODE.fullmatch(code)
    if coded and int(coded[1]) in LEAD_OF_CODE:
        return LEAD_OF_CODE[int(coded[1])], True
    if kind_of(meaning) is ChannelKind.CATHETER:
        return (label if kind_of(label) is ChannelKind.CATHETER else meaning), False
    if "frank" in meaning.lower():  # Frank's electrode I is not the limb lead
        return usual_name(meaning) or meaning, True
    usual = usual_name(code) or usual_name(meaning.partition(",")[0]) or usual_name(label)
    return usual or label or meaning, bool(coded)


def _describe(dataset: Dataset, cart: CartFile) -> None:
    """Give `cart` the start, the patient and the cart's own figures."""

    def text(keyword: str) -> str:
        return str(dataset.get(keyword) or "").strip()

    events = ("Acquisition", "Content", "Study")
    spelled = [text("AcquisitionDateTime"), *(text(f"{e}Date") + text(f"{e}Time") for e in events)]
    starts = (start for start in map(compact_start, spelled) if start[1])
    cart.start_time, cart.start_date = next(starts, (None, None))
    measured: dict[str, float | None] = {}
    for annotation in dataset.get("WaveformAnnotationSequence") or ():
        value = number(annotation.get("NumericValue"))
        channels = np.atleast_1d(annotation.get("ReferencedWaveformChannels") or 0)[1::2]
        if value is None or np.count_nonzero(channels) == 1:  # of one lead
            continue
        if _coded(annotation, "MeasurementUnitsCodeSequence")[0] == "s":
            value *= 1000
        names = _coded(annotation, "ConceptNameCodeSequence")
        for key, pattern in _MEASUREMENTS.items():
            if not measured.get(key) and any(re.fullmatch(pattern, n.lower()) for n in names):
                measured[key] = value
    # Carts write 0 for what they did not measure. An axis can be 0°, unless its wave was not found.
    for axis, interval in _INTERVAL_OF_AXIS.items():
        if measured.get(axis) == 0 == measured.get(interval):
            del measured[axis]
    if (rr_ms := measured.pop("rr_ms", None)) and not measured.get("rate_bpm"):
        measured["rate_bpm"] = 60000 / rr_ms
    born = compact_start(text("PatientBirthDate"))[1]
    cart.patient = patient_of(text("PatientAge"), text("PatientSex"), born, cart.start_date)
    cart.figures = cart_figures(measured)
