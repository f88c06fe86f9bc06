import json
import re
import struct
import tracemalloc
from datetime import datetime

import numpy as np
import pytest
from pydicom import uid

from ecgtasks.core.leads import EIGHT_LEADS, TWELVE_LEADS
from ecgtasks.core.patient import CartFigures, Patient
from ecgtasks.core.recording import MISSING
from storage.sources import MalformedRecord, NotAnEcg, ReadSettings, find_records, open_record
from tests.storage.sources.files import read
from tests.storage.sources.formats import writers as write
from tests.storage.sources.formats.writers import CARTS, EIGHT, EIGHT_MV, MEDIAN, NAME, START, tag


def assert_eight_leads(result):
    assert result.header.fs_hz == 500
    columns = [result.names.index(name) for name in EIGHT_LEADS]
    np.testing.assert_allclose(result.mv[:, columns], EIGHT_MV, atol=1e-6)
    assert not result.warnings


@pytest.mark.parametrize("kind", CARTS)
def test_the_rhythm_is_read_in_the_carts_own_steps_without_the_patients_name(read_bytes, kind):
    result = read_bytes(CARTS[kind][1]())
    assert_eight_leads(result)
    np.testing.assert_array_equal(result.samples, write.twelve() if kind == "sierra" else EIGHT)
    assert datetime.combine(result.header.start_date, result.header.start_time) == START
    measured = CartFigures(pr_ms=160, qt_ms=400, qrs_axis_deg=-30)
    assert result.header.patient == Patient(63, "female")
    assert result.header.cart == (CartFigures() if kind in ("ishne", "mfer") else measured)
    assert not re.search(f"{NAME}|1957", repr({**vars(result), "samples": None}))


@pytest.mark.parametrize("kind", write.WRITERS)
def test_content_decides_the_format_whatever_the_name(tmp_path, kind):
    content = write.WRITERS[kind][1]()
    for name in ("a.txt", "b.xml", "IM0001"):
        (tmp_path / name).write_bytes(content)
    entries = find_records(str(tmp_path), settings := ReadSettings(fs=500))
    assert [entry.record_id for entry in entries] == ["IM0001", "a", "b"]
    for entry in entries:
        with open_record(entry, settings) as record:
            assert (record.format, record.recording.header.n_samples) == (kind, len(EIGHT))


@pytest.mark.parametrize("kind", sorted(write.WRITERS.keys() - {"ishne"}))
@pytest.mark.parametrize("share", [0, 0.01, 0.4, 0.9])
def test_a_file_that_is_cut_short_fails(read_bytes, kind, share):
    suffix, writer = write.WRITERS[kind]
    content = writer()
    with pytest.raises(MalformedRecord, match=rf"^a\.{suffix} .*(cut short|empty|damaged)"):
        read_bytes(content[: int(share * len(content))], f"a.{suffix}", fs=500)


def split_dicom():
    sources = [f"2:{number}" for number in write.CODES]
    return [write.dicom_group(EIGHT[:, part], sources[part]) for part in (np.s_[2:], np.s_[:2])]


IN_MILLIVOLTS = {
    "ChannelSensitivity": 0.0025,
    "ChannelSensitivityCorrectionFactor": 2,
    "ChannelSensitivityUnitsSequence": write.code("mV"),
    "ChannelBaseline": -10,
}
ORIGIN = '<origin value="-0.5" unit="mV"/><scale value="5000" unit="nV"/>'
VARIANTS = {
    "dicom implicit": lambda: write.dicom(syntax=uid.ImplicitVRLittleEndian),
    "dicom big-endian": lambda: write.dicom(syntax=uid.ExplicitVRBigEndian),
    "dicom deflated": lambda: write.dicom(syntax=uid.DeflatedExplicitVRLittleEndian),
    "dicom without a preamble": lambda: write.dicom()[132:],
    "dicom groups of leads": lambda: write.dicom(split_dicom(), kind=uid.GeneralECGWaveformStorage),
    "dicom 32 bits": lambda: write.dicom([write.dicom_group(dtype="<i4")]),
    "dicom unsigned": lambda: write.dicom(
        [write.dicom_group(EIGHT + 2000, dtype="<u2", channel=IN_MILLIVOLTS)]
    ),
    "aecg origin": lambda: write.aecg(write.aecg_set(EIGHT + 100, scale=ORIGIN)),
    "aecg sets of leads": lambda: write.aecg(
        write.aecg_set(EIGHT[:, 3:], EIGHT_LEADS[3:])
        + write.aecg_set(EIGHT[:, :3], EIGHT_LEADS[:3])
    ),
    "aecg sets in turn": lambda: write.aecg(
        write.aecg_set(EIGHT[500:], head='"1000" unit="ms"')
        + write.aecg_set(EIGHT[:500], head='"0" unit="s"')
    ),
    "aecg prefixes": lambda: re.sub(rb"<(/?)(?=\w)", rb"<\1v3:", write.aecg()),
    "aecg in UTF-16": lambda: write.aecg().decode().encode("utf-16"),
    "aecg long comment": lambda: write.aecg().replace(b"<!--", b"<!--" + b"words " * 9000),
    "muse decimal comma": lambda: write.muse().replace(b">5.00<", b">5,00<"),
    "muse saved as UTF-8": lambda: write.muse().decode("latin-1").encode("utf-8-sig"),
    "sierra 1.03": lambda: write.sierra(version="1.03"),
    "sierra 1.03 uncompressed": lambda: write.sierra(version="1.03", compression=""),
    "sierra uncompressed": lambda: write.sierra(compression=""),
    "scp plain": lambda: write.scp("plain", 0),
    "scp plain differences": lambda: write.scp("plain", 1),
    "scp first differences": lambda: write.scp(differences=1),
    "scp own tables": lambda: write.scp("own"),
    "scp median subtracted": lambda: write.scp(subtract=True),
    "ishne count of all leads": lambda: write.ishne(count=EIGHT.size),
    "mfer little-endian": lambda: write.mfer("<", block=1),
    "mfer 32 bits": lambda: write.mfer(block=len(EIGHT), dtype="i4"),
    "mfer floats": lambda: write.mfer(dtype="f4"),
    "mfer frames": lambda: write.mfer(frames=[(None, EIGHT[:400]), (None, EIGHT[400:])]),
    "mfer channel's own scale": lambda: write.mfer(
        frames=[(None, EIGHT * [1, 5, 1, 1, 1, 1, 1, 1])],
        more=b"\x3f\x01\x80" + tag(0x0C, b"\0\xfa\x01") + b"\0\0",
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_way_of_writing_a_format_gives_the_same_signal(read_bytes, variant):
    assert_eight_leads(read_bytes(VARIANTS[variant]()))


def flipped(content, offset):
    return content[:offset] + bytes([content[offset] ^ 1]) + content[offset + 1 :]


def with_entity(declaration):
    return write.muse().replace(b'.dtd">', b'.dtd" [%b]>' % declaration).replace(b"FEMALE", b"&a;")


FAULTS = {
    "bimodal compression, which is not": lambda: write.scp(bimodal=1),
    "section 6 does not match its checksum": lambda: flipped(write.scp(), -500),
    "V6 does not match its checksum": lambda: re.sub(
        rb"(?s)(.*<WaveFormData>)....", rb"\1ZZZZ", write.muse()
    ),
    "a lead slopes away": lambda: write.sierra(np.outer(range(99), [0] * 11 + [1])),
    "lead V6 run out of range": lambda: write.sierra(np.outer(range(999), [0] * 11 + [99])),
    "set of leads that is not": lambda: write.sierra(version="1.03").replace(b"STD-12", b"OTHER"),
    "compression TIFF, which is not": lambda: write.sierra(compression="TIFF"),
    "MFER's compression": lambda: write.mfer(more=tag(0x0E, b"\0\x02")),
    "samples of type MB": lambda: write.dicom(
        [write.dicom_group(WaveformSampleInterpretation="MB")]
    ),
    "bytes of samples, not": lambda: write.dicom([write.dicom_group(NumberOfWaveformSamples=1300)]),
    "not numbers in I$": lambda: write.aecg().replace(b"<digits>", f"<digits>{NAME} ".encode()),
    "differ in length": lambda: re.sub(rb"(?s)(.*<digits>)\S+", rb"\1", write.aecg()),
    "uses XML entities": lambda: with_entity(b'<!ENTITY a "FEMALE">'),
    "entities, which are never": lambda: with_entity(b'<!ENTITY a SYSTEM "sex.txt">'),
    "100 deep": lambda: b"<RestingECG>" + b"<a>" * 200,
    "claims 13 leads": lambda: write.ishne(np.ones((9, 13)), codes=[0] * 13),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_damage_and_unimplemented_variants_fail_with_their_cause(read_bytes, cause):
    with pytest.raises(MalformedRecord, match=cause) as error:
        read_bytes(FAULTS[cause]())
    assert NAME not in str(error.value)


def test_a_dtd_beside_the_file_is_not_loaded(read_bytes, tmp_path):
    (tmp_path / "restecg.dtd").write_text("<!not a DTD")
    assert_eight_leads(read_bytes(write.muse()))


WITHOUT_RHYTHM = {
    "holds a PDF": lambda: write.dicom([], kind=uid.EncapsulatedPDFStorage),
    "without waveforms": lambda: write.dicom([], kind=uid.CTImageStorage),
    "only median": lambda: write.dicom([write.dicom_group(MEDIAN, WaveformOriginality="DERIVED")]),
    "without its waveforms": lambda: re.sub(rb"(?s)<Waveform>.*</Waveform>", b"", write.muse()),
    "is XML, but not": lambda: b"<cardiogram><lead>1 2 3</lead></cardiogram>",
}


@pytest.mark.parametrize("cause", WITHOUT_RHYTHM)
def test_a_file_without_a_rhythm_strip_is_skipped(read_bytes, cause):
    with pytest.raises(NotAnEcg, match=cause):
        read_bytes(WITHOUT_RHYTHM[cause](), "a.xml")


def test_pressure_beside_the_leads_is_left_out(read_bytes):
    units = {"ChannelSensitivityUnitsSequence": write.code("mm[Hg]"), "ChannelLabel": "AO"}
    pressure = write.dicom_group(EIGHT[:600, :1], ["G-DB22"], channel=units, SamplingFrequency=250)
    result = read_bytes(write.dicom([pressure, write.dicom_group()]))
    assert_eight_leads(result)
    assert result.left_out == ("AO",)


@pytest.mark.parametrize("high", [np.s_[50:150], np.s_[100:]])
def test_a_calibration_pulse_becomes_a_gap(read_bytes, high):
    pulse = np.zeros((200, 12), int)
    pulse[high] = 200
    samples = np.vstack([write.twelve(), pulse])
    for content in write.sierra(samples), write.aecg(write.aecg_set(samples, TWELVE_LEADS)):
        result = read_bytes(content)
        np.testing.assert_array_equal(result.samples[:-200], write.twelve())
        assert (result.samples[-200:] == MISSING).all()
        assert "the calibration pulse" in result.not_archived


def test_an_aecg_lead_without_samples_is_left_out_with_a_warning(read_bytes):
    result = read_bytes(re.sub(rb"(?s)(.*<digits>)[^<]+", rb"\1", write.aecg()))
    assert (result.names, result.said) == (
        list(EIGHT_LEADS[:7]),
        "V6 has no samples, and was left out",
    )


def test_sierras_samples_may_jump_to_the_end_of_their_range(read_bytes):
    samples = write.twelve()
    samples[400:700, 8] = -32768
    np.testing.assert_array_equal(read_bytes(write.sierra(samples)).samples, samples)


def test_a_rounded_interval_gives_the_whole_rate(read_bytes):
    assert read_bytes(write.scp(interval_us=1667)).header.fs_hz == 600


@pytest.mark.parametrize(("coding", "byte"), [("plain", 0), ("default", 2), ("own", 4)])
def test_scp_version_3_says_in_its_rhythm_which_codes_it_uses(read_bytes, coding, byte):
    result = read_bytes(write.scp(coding, bimodal=byte, version=30))
    np.testing.assert_array_equal(result.samples, EIGHT)


def test_an_aecg_median_beside_the_rhythm_is_no_lead(read_bytes):
    median = f'<component><series><code code="MEDIAN_BEAT"/>{write.aecg_set(MEDIAN * 2)}</series>'
    content = write.aecg().replace(
        b"</componentOf>", f"</componentOf>{median}</component>".encode()
    )
    np.testing.assert_array_equal(read_bytes(content).samples, EIGHT)


def test_mfer_keeps_its_gaps(read_bytes):
    frames, null = [(0, EIGHT[:400]), (700, EIGHT[700:])], EIGHT[5, 0]
    expected = np.where(null == EIGHT, MISSING, EIGHT)
    expected[400:700] = MISSING
    result = read_bytes(write.mfer(frames=frames, more=tag(0x12, struct.pack(">h", null))))
    np.testing.assert_array_equal(result.samples, expected)


def test_a_holter_file_shorter_than_its_header_is_read_with_a_warning(read_bytes):
    result = read_bytes(write.ishne()[:-163])
    np.testing.assert_array_equal(result.samples, EIGHT[:-11])
    assert "counts 1200 samples, but the file holds 1189" in result.said


def test_a_long_holter_file_is_read_in_blocks(tmp_path):
    header = write.ishne(EIGHT[:0, :3], codes=(1, 1, 1))
    with (tmp_path / "week.ecg").open("wb") as file:
        file.write(header)
        file.seek(len(header) + 6 * (7 * 86400 * 500 - len(EIGHT)))
        file.write(EIGHT[:, :3].astype("<i2").tobytes())
    (entry,) = find_records(str(tmp_path), ReadSettings())
    tracemalloc.start()
    with open_record(entry, ReadSettings()) as record:
        end = record.recording.header.n_samples
        last = record.recording.read(end - len(EIGHT), end)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(last, EIGHT[:, :3])
    assert peak_bytes < 2**24


def test_real_files_give_the_samples_and_intervals_that_other_readers_do(data):
    for file in json.loads((data / "vendors" / "expected.json").read_text()):
        result = read(data / "vendors" / file["path"])
        assert (result.header.fs_hz, result.header.n_samples) == (file["fs"], file["samples"])
        for name, expected in file["check"].items():
            column = (result.names if name in result.names else file["leads"]).index(name)
            signal = result.mv[: file.get("check_samples"), column]
            found = np.nanmean(signal), np.nanstd(signal), np.nanmax(signal)
            np.testing.assert_allclose(found, list(expected.values()), atol=1e-4)
        for name, value in file["cart"].items():
            assert getattr(result.header.cart, name) == value


@pytest.mark.parametrize("skew", [{"ChannelTimeSkew": 1.2}, {"ChannelSampleSkew": 600}])
def test_dicom_leads_that_were_recorded_in_turn_are_placed_by_their_skew(read_bytes, skew):
    group = write.dicom_group(write.EIGHT[:600, :2], ["2:1", "2:3"], MultiplexGroupTimeOffset=2500)
    group.ChannelDefinitionSequence[1].update(skew)
    result = read_bytes(write.dicom([group]))
    assert np.isnan(result.mv[600:, 0]).all() and np.isnan(result.mv[:600, 1]).all()
    np.testing.assert_array_equal(result.samples[600:, 1], write.EIGHT[:600, 1])
    assert result.header.start_time.isoformat() == "13:14:17.500000"


def test_dicom_channels_that_are_invalid_or_from_a_catheter_are_left_out(read_bytes):
    group = write.dicom_group(write.EIGHT[:, :5], ["2:2", "2:3", "2:0", "2:24", "T-1"])
    _, invalid, catheter, frank, sinus = group.ChannelDefinitionSequence
    invalid.ChannelStatus, catheter.ChannelLabel = ["UNZEROED", "INVALID"], "CS 5-6"
    frank.ChannelSourceSequence[0].CodeMeaning = "Lead I, Frank"
    sinus.ChannelSourceSequence[0].CodeMeaning = "Coronary sinus"
    result = read_bytes(write.dicom([group]))
    assert (result.names, result.left_out) == (
        ["II", "Frank I"],
        ("V1", "CS 5-6", "Coronary sinus"),
    )
    assert "marks V1 as invalid" in result.said


def test_a_dicom_axis_of_zero_is_kept_unless_its_wave_was_not_measured(read_bytes):
    measured = {"5.13.5-7": 0, "5.10.3-11": 0, "5.10.3-13": 0}
    cart = read_bytes(write.dicom(measured=measured)).header.cart
    assert (cart.pr_ms, cart.p_axis_deg, cart.qrs_axis_deg) == (None, None, 0)
