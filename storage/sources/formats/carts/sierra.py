"""Read Philips' Sierra XML, versions 1.03 and 1.04, and the XLI compression that it uses."""

import re
import struct
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.leads import LIMB_LEADS, TWELVE_LEADS, usual_name
from storage.sources.clock import find_start
from storage.sources.entry import BadContent, NotAnEcg, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.carts.common import MEDIAN_BEATS, STATEMENTS, CartFile
from storage.sources.formats.carts.document import (
    from_base64,
    from_digits,
    parse,
    required_number,
    text_at,
)
from storage.sources.formats.metadata import cart_figures, number, patient_of
from storage.sources.formats.traces import ChannelTrace
from storage.sources.limits import MOST_LEADS
from storage.sources.settings import ReadSettings

MOST_VALUES = 2**23  # twenty minutes of twelve leads; a cart's strip lasts eleven seconds
CODE_BITS = 10
END_CODE = 2**CODE_BITS - 1
XLI_BIAS = 64
PADDING_SAMPLES = 40  # at least, after the calibration pulse
STEEPEST_DRIFT = 3  # steps a sample; a gentler slope cannot leave 16 bits within a strip

_TWELVE_LEAD_SET = re.compile(r"(?:STD|MOD)-1[2-8]|10-WIRE|MASON-LIKAR", re.IGNORECASE)
# Where the figures stand, the reported ones first; and their names in 1.04 and 1.03.
_MEASURED_IN = (
    "interpretations/interpretation/globalmeasurements",
    "interpretations/interpretation/interpretationmeasurements",
    "internalmeasurements/crossleadmeasurements",
    "measurements/globalmeasurements",
)
_MEASUREMENTS = {
    "rate_bpm": ("heartrate", "meanventrate"),
    "pr_ms": ("print", "meanprint"),
    "qrs_ms": ("qrsdur", "meanqrsdur"),
    "qt_ms": ("qtint", "meanqtint"),
    "qtc_ms": ("qtcb", "meanqtc"),
    "p_axis_deg": ("pfrontaxis",),
    "qrs_axis_deg": ("qrsfrontaxis",),
    "t_axis_deg": ("tfrontaxis",),
}


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    root = parse(files)
    waveforms = root.find("waveforms/parsedwaveforms")
    if waveforms is None:
        raise NotAnEcg(f"{files.label()} was exported without its waveforms")
    # What the waveforms say of themselves overrides how they were acquired.
    acquired = root.iterfind("dataacquisition/signalcharacteristics/*")
    stated = {item.tag: item.text or "" for item in acquired} | waveforms.attrib

    def field(*names: str) -> str:
        return next(filter(None, (stated.get(name, "").strip() for name in names)), "")

    fs_hz = required_number(field("samplespersecond", "samplingrate"), "the sampling rate")
    step_uv = required_number(field("resolution", "signalresolution"), "the resolution")
    zero = required_number(field("signaloffset"), "the signal's offset", 0)
    length = round(required_number(field("durationperchannel"), "the duration") * fs_hz / 1000)
    names = [usual_name(label) or label for label in field("leadlabels").split()]
    counted = field("numberofleads") if names else field("numberchannelsvalid")
    count = int(required_number(counted, "the number of leads", len(names) or None))
    if not (0 < count <= MOST_LEADS and 0 < length * count <= MOST_VALUES):
        raise BadContent(f"claims {count} leads of {length} samples")
    if not names and _TWELVE_LEAD_SET.search(f"{field('acquisitiontype')} {field('leadset')}"):
        names = list(TWELVE_LEADS)
    names = (names + [""] * count)[:count]

    flag = field("compressflag").lower()
    method = field("compression", "compressmethod").upper() or ("XLI" if flag == "true" else "")
    if flag == "false" or method in ("", "NONE", "UNCOMPRESSED"):
        signed = field("signalsigned").lower() != "false"
        values = _uncompressed(waveforms, signed, field("bitspersample", "nbitspersample"))
        allocated = number(field("numberchannelsallocated")) or 0
        if len(values) not in (count * length, max(allocated, count) * length):
            raise BadContent(f"has {len(values)} samples for {count} leads of {length}")
        leads = list(values[: count * length].reshape(count, length))
    elif method == "XLI":
        leads = _xli_leads(from_base64(waveforms.text or "", "its waveforms"), names, length)
    else:
        raise BadContent(f"uses the compression {method[:20]}, which is not implemented")
    cart = CartFile()
    cart.traces = [
        ChannelTrace(name, values, fs_hz, step_uv, "uV", -zero * step_uv, known_ecg=True)
        for name, values in zip(names, leads, strict=True)
    ]
    _describe(root, cart)
    return cart.record(files.label(), settings)


def _uncompressed(waveforms: Element, signed: bool, bits: str) -> NDArray[Any]:
    encoding = waveforms.get("dataencoding", "")
    if encoding.lower() == "plain":
        return from_digits(waveforms.text or "", "its waveforms")
    if encoding.lower() != "base64" or not 8 < (number(bits) or 16) <= 16:
        raise BadContent(f"has {bits[:9]}-bit samples in {encoding[:20]}, which is not implemented")
    content = from_base64(waveforms.text or "", "its waveforms")
    return np.frombuffer(content, "<i2" if signed else "<u2", len(content) // 2)


def _xli_leads(content: bytes, names: Sequence[str], length: int) -> list[NDArray[Any]]:
    """Decode leads from Philips' XLI compression.

    Each is a size, a first second difference, and the other differences in LZW, high bytes first.
    """
    leads, offset = [], 0
    for name in names:
        size, _, first = struct.unpack("<Ihh", content[offset : offset + 8].ljust(8, b"\xff"))
        offset += 8 + size
        if offset > len(content):
            raise BadContent(f"is cut short or damaged in lead {name}")
        unpacked = _lzw(content[offset - size : offset], 2 * length + 1)
        if abs(len(unpacked) - 2 * length) > 1 or length < 3:
            raise BadContent(f"is damaged: lead {name} does not have {length} samples")
        high, low = np.frombuffer(unpacked + b"\0", np.uint8, 2 * length).reshape(2, length)
        codes = high.view(np.int8).astype(np.int64) * 256 + low
        bends = np.concatenate([[first], codes[2:-1] - XLI_BIAS])
        slopes = np.cumsum(np.concatenate([[codes[1] - codes[0]], -bends]))
        values = np.cumsum(np.concatenate([codes[:1], slopes]))
        # There is no checksum, but an error leaves a slope that lasts. A cart's own sums wrap
        # in 16 bits too, at the jump where an electrode comes off.
        wrapped = slopes[values[1:] != values[1:].astype(np.int16)].astype(np.int16)
        if len(wrapped) and abs(np.median(wrapped)) > STEEPEST_DRIFT:
            raise BadContent(f"is damaged: the samples of lead {name} run out of range")
        leads.append(values.astype(np.int16).astype(np.int64))
    if tuple(names[:6]) == LIMB_LEADS:  # the last four are stored as what I and II do not explain
        one, two = leads[:2]
        leads[2] = three = two - one - leads[2]
        leads[3] = -leads[3] - (one + two) // 2
        leads[4] = (one - three) // 2 - leads[4]
        leads[5] = (two + three) // 2 - leads[5]
    elif set(names) & set(LIMB_LEADS[2:]) or (len(names) >= len(LIMB_LEADS) and not any(names)):
        raise BadContent("has a compressed set of leads that is not implemented")
    tails = np.array(leads)[:, -PADDING_SAMPLES:]
    is_ramp = ~np.diff(tails, 2).any(axis=1) & (tails[:, 0] != tails[:, -1])
    if is_ramp.any() and not tails.any(axis=1).all():
        raise BadContent("is damaged: a lead slopes away where the others end in zeros")
    return [lead.astype(np.int16) for lead in leads]


def _lzw(packed: bytes, most_bytes: int) -> bytes:
    """Unpack LZW codes of ten bits, stopping once there are more than `most_bytes`."""
    bits = np.unpackbits(np.frombuffer(packed[: 2 * most_bytes + 4], np.uint8))
    codes = bits[: len(bits) - len(bits) % CODE_BITS].reshape(-1, CODE_BITS)
    strings = [bytes([byte]) for byte in range(256)]
    unpacked, previous = bytearray(), b""
    for code in (codes @ (1 << np.arange(CODE_BITS)[::-1])).tolist():
        if code == END_CODE or len(unpacked) > most_bytes:
            break
        if code >= len(strings) + bool(previous):
            raise BadContent("is damaged: its compressed samples cannot be decoded")
        string = strings[code] if code < len(strings) else previous + previous[:1]
        if previous and len(strings) < END_CODE:
            strings.append(previous + string[:1])
        unpacked += string
        previous = string
    return bytes(unpacked)


def _describe(root: Element, cart: CartFile) -> None:
    day, clock = (text_at(root, "dataacquisition", part) for part in ("date", "time"))
    cart.start_time, cart.start_date = find_start(f"{day} {clock}", day_first=False)
    patient = "patient/generalpatientdata"
    born = find_start(text_at(root, f"{patient}/age/dateofbirth"), day_first=False)[1]
    parts = (item for item in root.iterfind(f"{patient}/age/*") if item.tag != "dateofbirth")
    age = " ".join(f"{item.text} {item.tag}" for item in parts if number(item.text))
    cart.patient = patient_of(age, text_at(root, f"{patient}/sex"), born, cart.start_date)
    measured = {}
    for key, tags in _MEASUREMENTS.items():
        found = (text_at(root, f"{place}/{tag}") for place in _MEASURED_IN for tag in tags)
        measured[key] = number(next(filter(None, found), ""))
    cart.figures = cart_figures(measured)
    for path, what in ((".//repbeat", MEDIAN_BEATS), (".//statement", STATEMENTS)):
        if root.find(path) is not None:
            cart.not_archived.append(what)
