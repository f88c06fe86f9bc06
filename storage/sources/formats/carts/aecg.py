"""Read HL7's annotated ECG (aECG), the XML of drug trials and of many carts."""

from collections.abc import Iterator
from datetime import date, datetime, time
from xml.etree.ElementTree import Element

from ecgtasks.core.leads import usual_name
from ecgtasks.core.recording import MILLIVOLTS_IN
from storage.sources.entry import BadContent, NotAnEcg, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.carts.common import (
    MEDIAN_BEATS,
    MEDIAN_LABEL,
    STATEMENTS,
    CartFile,
    compact_start,
)
from storage.sources.formats.carts.document import from_digits, parse, required_number, text_at
from storage.sources.formats.metadata import cart_figures, number, patient_of
from storage.sources.formats.traces import ChannelTrace
from storage.sources.rates import rate_of_interval
from storage.sources.settings import ReadSettings
from storage.sources.units import voltage_unit

Start = tuple[time | None, date | None]

REPORTED_AGE = "21612-7"  # in LOINC
_SECONDS_IN = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0}
# Codes without their maker's prefix. Of two for one figure, the earlier is preferred.
_MEASUREMENTS = {
    "rate_bpm": ("HEART_RATE", "VENTRICULAR_RATE"),
    "pr_ms": ("TIME_PD_PR", "TIME_PD_PQ"),
    "qrs_ms": ("TIME_PD_QRS",),
    "qt_ms": ("TIME_PD_QT",),
    "qtc_ms": ("TIME_PD_QTC", "TIME_PD_QTCB", "TIME_PD_QTCF"),
    "p_axis_deg": ("ANGLE_P_FRONT", "P_AXIS"),
    "qrs_axis_deg": ("ANGLE_QRS_FRONT", "QRS_AXIS"),
    "t_axis_deg": ("ANGLE_T_FRONT", "T_AXIS"),
}


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    root, cart = parse(files), CartFile()
    every = root.findall("component/series")
    rhythms = [series for series in every if not MEDIAN_LABEL.search(_code(series))]
    medians = [series for series in every if MEDIAN_LABEL.search(_code(series))]
    medians += root.findall("component/series/derivation/derivedSeries")
    if not every:
        raise NotAnEcg(f"{files.label()} holds no waveforms")
    document_start = _start(root) or (None, None)
    sets = [
        (sequences, *_timing(sequences, _start(series) or document_start))
        for series in rhythms
        for sequences in series.iterfind("component/sequenceSet")
    ]
    known = [start for _, _, start, _ in sets if None not in start]
    first = min(known, key=_moment, default=document_start)
    cart.start_time, cart.start_date = first
    for sequences, fs_hz, start, later_s in sets:
        if None not in start:
            later_s += (_moment(start) - _moment(first)).total_seconds()
        cart.traces += _traces(sequences, fs_hz, later_s, cart.warnings)
    if medians:
        cart.not_archived.append(MEDIAN_BEATS)
    if root.find(".//annotation") is not None:
        cart.not_archived.append(STATEMENTS)

    observations = root.iterfind("controlVariable/relatedObservation")
    age = next((item for item in observations if _code(item) == REPORTED_AGE), Element(""))
    born = compact_start(text_at(root, ".//subjectDemographicPerson/birthTime", "value"))[1]
    stated, unit = text_at(age, "value", "value"), text_at(age, "value", "unit")
    sex = text_at(root, ".//subjectDemographicPerson/administrativeGenderCode", "code")
    cart.patient = patient_of(f"{stated} {unit}", sex, born, cart.start_date)
    cart.figures = cart_figures(_measurements(rhythms, medians))
    return cart.record(files.label(), settings)


def _code(element: Element) -> str:
    return text_at(element, "code", "code").upper()


def _start(element: Element) -> Start | None:
    places = ("effectiveTime/low", "effectiveTime/center", "effectiveTime")
    starts = (compact_start(text_at(element, place, "value")) for place in places)
    return next((start for start in starts if start[1]), None)


def _moment(start: Start) -> datetime:
    return datetime.combine(start[1] or date.min, start[0] or time.min)


def _is_clock(sequence: Element) -> bool:
    return sequence.find("value/increment") is not None


def _timing(sequences: Element, series_start: Start) -> tuple[float, Start, float]:
    """Return the rate of a set of sequences, and its start as a time and the seconds after it."""
    every = sequences.iterfind("component/sequence")
    clock = next((sequence for sequence in every if _is_clock(sequence)), None)
    if clock is None:
        raise BadContent("gives no even sampling interval, which is not implemented")

    def seconds(path: str, default: float | None) -> float:
        unit = text_at(clock, path, "unit")
        if unit not in _SECONDS_IN:
            raise BadContent(f"counts time in '{unit[:20]}', which is not implemented")
        return required_number(text_at(clock, path, "value"), "time", default) * _SECONDS_IN[unit]

    fs_hz = rate_of_interval(seconds("value/increment", None))
    head = compact_start(text_at(clock, "value/head", "value"))
    if None not in head:  # some makers put a date in a relative time
        return fs_hz, head, 0.0
    return fs_hz, series_start, seconds("value/head", 0) if "RELATIVE" in _code(clock) else 0.0


def _traces(
    sequences: Element, fs_hz: float, start_s: float, warnings: list[str]
) -> list[ChannelTrace]:
    traces = []
    for sequence in sequences.iterfind("component/sequence"):
        code = text_at(sequence, "code", "code")
        if _is_clock(sequence):
            continue
        _, is_lead, name = code.upper().rpartition("ECG_LEAD_")
        name = usual_name(name) or (name if is_lead else code)
        if not (digits := text_at(sequence, "value/digits")):
            warnings.append(f"{name} has no samples, and was left out")
            continue
        values = from_digits(digits, name)
        step = required_number(text_at(sequence, "value/scale", "value"), f"the scale of {name}")
        origin = required_number(text_at(sequence, "value/origin", "value"), "an origin", 0)
        units, origin_units = (text_at(sequence, f"value/{p}", "unit") for p in ("scale", "origin"))
        if (own := voltage_unit(origin_units)) and (common := voltage_unit(units)):
            origin *= MILLIVOLTS_IN[own] / MILLIVOLTS_IN[common]
        traces.append(
            ChannelTrace(name, values, fs_hz, step, units, origin, start_s, known_ecg=bool(is_lead))
        )
    if len({len(trace.values) for trace in traces}) > 1:
        raise BadContent("is damaged: leads that were recorded together differ in length")
    return traces


def _measurements(rhythms: list[Element], medians: list[Element]) -> dict[str, float | None]:
    found: dict[str, Element] = {}
    for index, series in enumerate((*rhythms, *medians)):
        for annotations in series.iterfind("subjectOf/annotationSet"):
            for annotation in _global_annotations(annotations, within_beats=index >= len(rhythms)):
                if number(text_at(annotation, "value", "value")) is not None:
                    code = _code(annotation).rpartition("ECG_")[2].removesuffix("_GL")
                    found.setdefault(code, annotation)
    measured = {}
    for key, codes in _MEASUREMENTS.items():
        for annotation in [found[code] for code in codes if code in found][:1]:
            in_seconds = key.endswith("_ms") and text_at(annotation, "value", "unit") == "s"
            value = number(text_at(annotation, "value", "value")) or 0.0
            measured[key] = value * 1000 if in_seconds else value
    return dict(measured)


def _global_annotations(parent: Element, *, within_beats: bool) -> Iterator[Element]:
    """Yield the annotations about the whole ECG: not about one lead, or one beat of the strip."""
    for annotation in parent.iterfind("component/annotation"):
        boundaries = annotation.iterfind("support/supportingROI/component/boundary")
        of_one_lead = sum("_LEAD_" in _code(boundary) for boundary in boundaries) == 1
        if not of_one_lead and (within_beats or _code(annotation) != "MDC_ECG_BEAT"):
            yield annotation
            yield from _global_annotations(annotation, within_beats=within_beats)
