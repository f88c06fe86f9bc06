"""Read an ISHNE Holter file (Badilini, 1998), a block at a time."""

import binascii

import numpy as np

from storage.sources.entry import BadContent, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.binary import Content, FileArray
from storage.sources.formats.carts.common import CartFile, date_of, time_of
from storage.sources.formats.metadata import patient_of
from storage.sources.formats.traces import ChannelTrace
from storage.sources.limits import LARGEST_HEADER_BYTES
from storage.sources.settings import ReadSettings

HEADER_BYTES = 522
MOST_LEADS = 12
LEAD_FAULT = -32768
ABSENT = 2**16 - 9
SAMPLE = np.dtype("<i2")
# Codes 0 and 1 are an unknown lead and any bipolar one.
_NAMES = "X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI"
_LEAD_OF_CODE = dict(enumerate(_NAMES.split(), 2))


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    content, cart = Content.of(files), CartFile()
    checksum, comment_bytes, stated_count, _, stated_offset = content.unpack("<HiIii", 8)
    n_leads, *codes = content.unpack("<13h", 156)
    steps_nv = content.unpack("<12H", 206)
    (fs_hz,) = content.unpack("<H", 272)
    content.require(0, HEADER_BYTES)
    if not 1 <= n_leads <= MOST_LEADS:
        raise BadContent(f"claims {n_leads} leads; ISHNE allows 1 to {MOST_LEADS}")
    row_bytes = n_leads * SAMPLE.itemsize
    offset = _samples_offset(content, {stated_offset, HEADER_BYTES + comment_bytes}, row_bytes)
    count, spare_bytes = divmod(content.size - offset, row_bytes)
    if stated_count not in (count, count * n_leads) or spare_bytes:
        cart.warnings.append(
            f"the header counts {stated_count} samples, but the file holds {count} in each lead"
            + (", and ends part-way through another" if spare_bytes else "")
        )
    computed = binascii.crc_hqx(content.read(10, offset - 10), 0xFFFF)
    if checksum not in (0, computed, int.from_bytes(computed.to_bytes(2), "little")):
        cart.warnings.append("the header does not match its checksum")

    for lead, (code, step_nv) in enumerate(zip(codes[:n_leads], steps_nv, strict=False)):
        values = FileArray.strided(content, SAMPLE, count, offset + 2 * lead, row_bytes)
        step, units = (1.0, "") if step_nv in (0, ABSENT) else (step_nv / 1000, "uV")
        name = _LEAD_OF_CODE.get(code, "")
        cart.traces.append(
            ChannelTrace(
                name, values, float(fs_hz), step, units, missing=LEAD_FAULT, known_ecg=True
            )
        )
    sex, _, *fields = content.unpack("<14h", 128)
    born, cart.start_date = date_of(fields[:3][::-1]), date_of(fields[3:6][::-1])
    cart.start_time = time_of(fields[9:])
    cart.patient = patient_of("", {1: "male", 2: "female"}.get(sex, ""), born, cart.start_date)
    return cart.record(files.label(), settings)


def _samples_offset(content: Content, claimed: set[int], row_bytes: int) -> int:
    """Choose where the samples start. The header says so twice, and may contradict itself."""
    most = min(content.size, LARGEST_HEADER_BYTES)
    offsets = [offset for offset in claimed if HEADER_BYTES <= offset <= most]
    if len(offsets) > 1:
        offsets = [offset for offset in offsets if (content.size - offset) % row_bytes == 0]
    if not offsets:
        raise BadContent("is cut short or damaged: its header does not say where the samples are")
    return max(offsets)
