"""Read the XML that GE's MUSE system exports."""

import zlib
from xml.etree.ElementTree import Element

import numpy as np

from ecgtasks.core.leads import usual_name
from storage.sources.clock import find_start
from storage.sources.entry import BadContent, NotAnEcg, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.carts.common import (
    LONGEST_MEDIAN_S,
    MEDIAN_BEATS,
    STATEMENTS,
    CartFile,
)
from storage.sources.formats.carts.document import from_base64, parse, required_number, text_at
from storage.sources.formats.metadata import cart_figures, number, patient_of
from storage.sources.formats.traces import ChannelTrace
from storage.sources.settings import ReadSettings

_MEASUREMENTS = {
    "rate_bpm": "VentricularRate",
    "pr_ms": "PRInterval",
    "qrs_ms": "QRSDuration",
    "qt_ms": "QTInterval",
    "qtc_ms": "QTCorrected",
    "p_axis_deg": "PAxis",
    "qrs_axis_deg": "RAxis",
    "t_axis_deg": "TAxis",
}


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    root, cart, damaged = parse(files), CartFile(), []
    if root.find("Waveform") is None:
        raise NotAnEcg(f"{files.label()} was exported from MUSE without its waveforms")
    for waveform in root.iterfind("Waveform"):
        kind, leads = text_at(waveform, "WaveformType").lower(), waveform.findall("LeadData")
        read = [] if kind == "median" else [_trace(waveform, lead) for lead in leads]
        is_short = all(len(t.values) <= LONGEST_MEDIAN_S * t.fs_hz for t, _ in read)
        if kind != "rhythm" and is_short:
            cart.not_archived.append(MEDIAN_BEATS)
            continue
        if len(leads) < (stated := number(text_at(waveform, "NumberofLeads")) or 0):
            cart.warnings.append(f"the file counts {stated:g} leads, but holds {len(leads)}")
        cart.traces += [trace for trace, _ in read]
        damaged += [trace.name for trace, intact in read if not intact]
    if len(damaged) == len(cart.traces) > 1:  # another program wrote the samples
        cart.warnings.append("no lead matches its checksum, so damage cannot be ruled out")
    elif damaged:
        raise BadContent(f"is damaged: {', '.join(damaged)} does not match its checksum")
    _describe(root, cart)
    return cart.record(files.label(), settings)


def _trace(waveform: Element, lead: Element) -> tuple[ChannelTrace, bool]:
    """Decode a lead, and say whether it agrees with its checksum."""
    name = text_at(lead, "LeadID")

    def field(element: Element, tag: str, default: float | None = None) -> float:
        return required_number(text_at(element, tag), tag, default)

    content = from_base64(text_at(lead, "WaveFormData"), f"lead {name}")
    size = field(lead, "LeadSampleSize", 2)
    if size not in (1, 2, 4):
        raise BadContent(f"has samples of {size:g} bytes, which are not implemented")
    count = field(lead, "LeadSampleCountTotal", len(content) // size)
    if len(content) != count * size or len(content) % size:
        raise BadContent(f"is damaged: {name} has {len(content)} bytes for {count:g} samples")
    exponent = min(field(waveform, "SampleExponent", 0), 9)
    fs_hz = field(waveform, "SampleBase") * 10**exponent
    start_s = (field(waveform, "WaveformStartTime", 0) + field(lead, "LeadTimeOffset", 0)) / 1000
    trace = ChannelTrace(
        usual_name(name) or name,
        np.frombuffer(content, f"<i{size:.0f}"),
        fs_hz,
        field(lead, "LeadAmplitudeUnitsPerBit"),
        text_at(lead, "LeadAmplitudeUnits"),
        start_s=start_s or field(lead, "LeadOffsetFirstSample", 0) / (fs_hz or 1),
        missing=-32768 if size == 2 else None,
        known_ecg=True,
    )
    checksum = int(number(text_at(lead, "LeadDataCRC32")) or 0) % 2**32
    return trace, checksum in (0, zlib.crc32(content))


def _describe(root: Element, cart: CartFile) -> None:
    day, clock = (text_at(root, f"TestDemographics/Acquisition{part}") for part in ("Date", "Time"))
    cart.start_time, cart.start_date = find_start(f"{day} {clock}", day_first=False)
    age, unit, born, sex = (
        text_at(root, f"PatientDemographics/{tag}")
        for tag in ("PatientAge", "AgeUnits", "DateofBirth", "Gender")
    )
    birthday = find_start(born, day_first=False)[1]
    cart.patient = patient_of(f"{age} {unit}", sex, birthday, cart.start_date)
    # The first set has any corrections by the physician who read the ECG.
    sets = ("RestingECGMeasurements", "OriginalRestingECGMeasurements")
    latest = next((name for name in sets if root.find(name) is not None), sets[0])
    measured = {key: number(text_at(root, f"{latest}/{tag}")) for key, tag in _MEASUREMENTS.items()}
    cart.figures = cart_figures(measured)
    if root.find(".//DiagnosisStatement") is not None:
        cart.not_archived.append(STATEMENTS)
