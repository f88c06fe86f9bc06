from datetime import date, time

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from ecgtasks.core.recording import MISSING
from storage.sources import MalformedRecord, NotAnEcg, ReadSettings, find_records
from storage.sources.formats.wfdb import samples as wfdb_samples
from tests.storage.sources.files import edit, microvolts, read, read_entry, write_wfdb


@pytest.fixture(autouse=True)
def _read_like_long_records(monkeypatch):
    monkeypatch.setattr("storage.sources.view.MOST_HELD_VALUES", 0)


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\n", "utf-8-sig"),
        ("\n", "\r", "utf-16"),
        ("\n", "\n\n", "utf-16-be"),
        ("1000/mV", "1/µV", "utf-8"),
        ("1000/mV", "1/μV", "utf-8"),
        ("1000/mV", "1/µV", "latin-1"),
        ("1000/mV", "1/µV", "cp437"),
        ("1000/mV", "1e6/V", "utf-8"),
        ("1000/mV", "1.0E+03(0.0)/mv", "utf-8"),
        ("1000/mV", "1000,0", "utf-8"),
        (" 250 ", " 2.5e+02/1000(0) ", "utf-8"),
        (" 1500", "", "utf-8"),
        (" 1500", " 0", "utf-8"),
        (" 1500", " 1.5e3", "utf-8"),
        ("a.dat", "A.DAT", "utf-8"),
        (" ", "\t", "utf-8"),
    ],
)
def test_a_header_reads_like_its_clean_twin(tmp_path, old, new, encoding):
    result = read(edit(write_wfdb(tmp_path / "a"), old, new, encoding))
    np.testing.assert_allclose(result.mv, microvolts() / 1000, atol=1e-6)
    assert (result.header.fs_hz, result.names, result.warnings) == (250, ["II"], ())


@pytest.mark.parametrize("name", ["patient 1", "v1.2 night", "Müller é", "1 2 3", "a 16 b", "a#1"])
def test_names_may_hold_spaces_dots_and_accents(tmp_path, name):
    write_wfdb(tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path).samples, microvolts())


@pytest.mark.parametrize(
    ("start", "clock", "day"),
    [
        ("8:26:04 26/10/1994", time(8, 26, 4), date(1994, 10, 26)),
        ("10:44:18.529 04/05/2704", time(10, 44, 18, 529000), date(2704, 5, 4)),
        ("12-May-2020 12:33:59", time(12, 33, 59), date(2020, 5, 12)),
        ("2020-05-12 12:33:59", time(12, 33, 59), date(2020, 5, 12)),
        ("31:51.9", time(0, 31, 51, 900000), None),
        ("0:0:0 0/0/0", time(0), None),
        ("10:00:00 31/02/2020", time(10), None),
        ("yesterday", None, None),
    ],
)
def test_start_times_are_kept_and_an_odd_one_costs_nothing_else(tmp_path, start, clock, day):
    header = read(write_wfdb(tmp_path / "a", start=start)).header
    assert (header.start_time, header.start_date, header.n_samples) == (clock, day, 1500)


@pytest.mark.parametrize("code", [8, 16, 24, 32, 61, 80, 160, 212, 310, 311])
@pytest.mark.parametrize(("leads", "frames"), [(1, 301), (2, 302), (3, 303)])
def test_every_packing_decodes_as_in_the_wfdb_library(tmp_path, monkeypatch, code, leads, frames):
    monkeypatch.setattr(wfdb_samples, "READ_BYTES", 200)
    content = np.random.default_rng(code).integers(0, 256, 4000, np.uint8)
    if code == 311:
        content[3::4] &= 0x3F
    (tmp_path / "a.dat").write_bytes(content.tobytes())
    lines = [f"a {leads} 250 {frames}", *[f"a.dat {code}+4 200 0 0 5 0 0 ECG"] * leads]
    (tmp_path / "a.hea").write_text("\n".join(lines))
    expected = wfdb.rdrecord(str(tmp_path / "a")).p_signal
    np.testing.assert_allclose(read(tmp_path).mv, expected, rtol=1e-6)


@pytest.mark.parametrize("code", ["508", "516", "524"])
def test_flac_is_read_and_a_cut_one_is_named(tmp_path, code):
    samples = microvolts(9000, 2) // 16
    wfdb.wrsamp(
        "a", 250, ["mV"] * 2, ["I", "II"], d_signal=samples, fmt=[code] * 2,
        adc_gain=[62.5] * 2, baseline=[0] * 2, write_dir=str(tmp_path),
    )  # fmt: skip
    result = read(tmp_path)
    np.testing.assert_array_equal(result.samples, samples)
    assert not result.warnings
    file = tmp_path / "a.dat"
    file.write_bytes(file.read_bytes()[:-500])
    with pytest.raises(MalformedRecord, match=r"a\.dat"):
        read(tmp_path)


def test_skew_is_undone_and_leaves_the_end_missing(tmp_path):
    header = write_wfdb(tmp_path / "a", microvolts(leads=2))
    header.write_text("a 2 250 1500\na.dat 16 1000\na.dat 16:3 1000\n")
    samples = read(header).samples
    np.testing.assert_array_equal(samples[:, 0], microvolts(leads=2)[:, 0])
    np.testing.assert_array_equal(samples[:-3, 1], microvolts(leads=2)[3:, 1])
    assert (samples[-3:, 1] == MISSING).all()


@pytest.mark.parametrize(("skew", "frames"), [(8, 2), (5, 1), (6, 2)])
def test_skew_counts_samples_and_is_rounded_to_frames(tmp_path, skew, frames):
    header = write_wfdb(tmp_path / "a")
    header.write_text(f"a 1 125 375\na.dat 16x4:{skew} 1000\n")
    np.testing.assert_array_equal(read(header).samples[: -4 * frames], microvolts()[4 * frames :])


@pytest.mark.parametrize(
    ("fields", "bits"),
    [("16 200", 12), ("16 200 0", 12), ("80 200", 8), ("8", 10), ("16 1 16", 16)],
)
def test_a_missing_resolution_is_the_formats_default(tmp_path, fields, bits):
    header = write_wfdb(tmp_path / "a")
    header.write_text(f"a 1 250 1500\na.dat {fields}\n")
    assert read(header).header.leads[0].bits == bits


@pytest.mark.parametrize(("fast", "slow", "common"), [(4, 1, 4), (3, 2, 6)])
def test_leads_at_different_rates_keep_every_sample(tmp_path, fast, slow, common):
    frames = microvolts(600, fast + slow + 1)
    (tmp_path / "a.dat").write_bytes(frames.astype("<i2").tobytes())
    signals = [(fast, "mV", "II"), (slow, "mV", "V"), (1, "mmHg", "ABP")]
    lines = [f"a.dat 16x{n} 1000/{units} 16 0 0 0 0 {name}" for n, units, name in signals]
    (tmp_path / "a.hea").write_text("\n".join(["a 3 125 600", *lines]))
    result = read(tmp_path)
    assert (result.header.fs_hz, result.left_out) == (125 * common, ("ABP",))
    np.testing.assert_array_equal(result.samples[:: common // fast, 0], frames[:, :fast].ravel())
    np.testing.assert_array_equal(result.samples[:: common // slow, 1], frames[:, fast:-1].ravel())
    assert "V was interpolated" in result.said


def test_segments_join_exactly_across_gaps_gains_units_and_lead_order(tmp_path):
    first, second = microvolts(500, 2) // 5, microvolts(700, 1)
    write_wfdb(tmp_path / "s1", first[:, ::-1], scale="200(10)/mV", names=["V", "II"])
    write_wfdb(tmp_path / "s2", second, scale="0.3/uV", names=["V"])
    (tmp_path / "lay.hea").write_text("lay 2 250 0\n~ 0 1 0 0 0 0 0 II\n~ 0 1 0 0 0 0 0 V\n")
    (tmp_path / "m.hea").write_text("m/4 2 250 1300\nlay 0\ns1 500\n~ 100\ns2 700\n")
    result = read(tmp_path)
    expected = np.full((1300, 2), np.nan)
    expected[:500], expected[600:, 1:] = (first - 10) / 200, second / 300
    np.testing.assert_allclose(result.mv, expected, atol=1e-6)
    assert (result.names, result.header.leads[1].gain, result.warnings) == (["II", "V"], 600, ())


def test_gains_with_no_common_multiple_are_rounded_finely_with_a_warning(tmp_path):
    gains = (203.1237, 997.7771)
    for index, gain in enumerate(gains):
        write_wfdb(tmp_path / f"s{index}", scale=f"{gain}/mV")
    (tmp_path / "m.hea").write_text("m/2 1 250 3000\ns0 1500\ns1 1500\n")
    result = read(tmp_path)
    for part, gain in zip(np.split(result.mv, 2), gains, strict=True):
        np.testing.assert_array_equal(np.rint(part * gain), microvolts())
    assert "rounded" in result.said


@pytest.mark.parametrize(
    ("master", "cause"),
    [
        ("m/2 1 250 3000\ns 1500\ngone 1500", r"gone\.hea is missing"),
        ("m/1 1 250 1400\ns 1400", r"s\.hea states 1500"),
        ("m/1 1 250 9999\ns 1500", "segments have 1500"),
        ("m/1 1 500 1500\ns 1500", "differ in sampling rate"),
        ("m/2 1 250 3000\ns 1500\nm 1500", "cannot have segments"),
        ("m/2 1 250\ns 1500\n~ 99999999999", "limit is 60"),
    ],
)
def test_segments_that_do_not_add_up_fail(tmp_path, master, cause):
    write_wfdb(tmp_path / "s")
    (tmp_path / "m.hea").write_text(master)
    with pytest.raises(MalformedRecord, match=cause):
        read(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (" 1500", " 1501", r"a\.dat holds 3000 bytes; its header promises 3002"),
        (" 1500", " 999999999999", "limit is 60"),
        (" 250 ", " 1e6 ", "limits are 50 and 32768"),
        (" 250 ", " 25O ", "not a plain number"),
        ("1000/", "1,000/", "not a plain number"),
        ("a 1 ", "a 2 ", "announces 2 signals"),
        ("a 1 ", "a 99999999 ", "limit"),
        ("a.dat", "b.dat", r"b\.dat is missing"),
        ("a.dat", "../outside.dat", "outside its folder"),
        ("a.dat", "/outside.dat", "outside its folder"),
        ("dat 16 ", "dat 17 ", "sample format 17"),
    ],
)
def test_a_wrong_header_fails_with_its_cause(tmp_path, old, new, cause):
    write_wfdb(tmp_path / "outside")
    with pytest.raises(MalformedRecord, match=cause):
        read(edit(write_wfdb(tmp_path / "source" / "a"), old, new))


def test_a_header_cannot_leave_the_source_through_a_linked_folder(tmp_path):
    write_wfdb(tmp_path / "outside")
    header = edit(write_wfdb(tmp_path / "source" / "a"), "a.dat", "up/outside.dat")
    (tmp_path / "source" / "up").symlink_to("..")
    with pytest.raises(MalformedRecord, match="is missing"):
        read(header.parent)


def test_samples_may_lie_in_a_folder_below_the_header(tmp_path):
    header = edit(write_wfdb(tmp_path / "raw" / "a"), "a.dat", "raw/a.dat")
    header.rename(tmp_path / "a.hea")
    np.testing.assert_array_equal(read(tmp_path).samples, microvolts())


def test_a_record_whose_files_were_renamed_together_is_read_with_a_warning(tmp_path):
    write_wfdb(tmp_path / "100")
    for suffix in (".hea", ".dat"):
        (tmp_path / f"100{suffix}").rename(tmp_path / f"Ann B{suffix}")
    result = read(tmp_path)
    np.testing.assert_array_equal(result.samples, microvolts())
    assert "the header names 100.dat" in result.said


def test_a_missing_file_of_other_signals_is_a_warning(tmp_path):
    header = write_wfdb(tmp_path / "a")
    header.write_text("a 2 250\na.dat 16 1000\nb.dat 16 10/mmHg 16 0 0 0 0 ABP\n")
    assert "b.dat is missing" in read(header).said


def test_unnamed_signals_stay_one_lead_across_segments(tmp_path):
    for name in ("s1", "s2"):
        write_wfdb(tmp_path / name, names=[f"record {name}, signal 0"])
    (tmp_path / "m.hea").write_text("m/2 1 250\ns1 1500\ns2 1500\n")
    np.testing.assert_array_equal(read(tmp_path).samples, np.tile(microvolts(), (2, 1)))


def test_a_changed_sample_draws_a_checksum_warning(tmp_path):
    header = write_wfdb(tmp_path / "a", microvolts(leads=2))
    with (tmp_path / "a.dat").open("r+b") as file:
        file.write(b"\1\1")
    assert read(header).warnings == ("a.dat fails the checksum of II",)


def test_samples_beyond_the_stated_length_are_not_dropped_in_silence(tmp_path):
    header = edit(write_wfdb(tmp_path / "a", microvolts(20000)), " 20000", " 5000")
    assert "holds 60 s more" in read(header).said


def test_an_assumed_rate_or_gain_is_a_warning(tmp_path):
    header = write_wfdb(tmp_path / "a")
    header.write_text("a 1\na.dat 16\n")
    result = read(header)
    assert "250 Hz was assumed" in result.said
    assert "200 steps" in result.said
    assert read(header, fs=500).header.fs_hz == 500


def test_options_do_not_override_what_a_file_states(tmp_path):
    result = read(write_wfdb(tmp_path / "a", scale="1000"), fs=500, units="uV")
    assert (result.header.fs_hz, result.header.leads[0].units) == (250, "mV")


def test_an_impossible_amplitude_is_a_warning_that_units_can_settle(tmp_path):
    header = write_wfdb(tmp_path / "a", scale="1/mV")
    assert "which no ECG has" in read(header).said
    result = read(header, units="µV")
    np.testing.assert_allclose(result.mv, microvolts() / 1000, atol=1e-6)
    assert "--units uV was used" in result.said


@given(st.data())
def test_a_damaged_header_is_read_or_refused_but_never_crashes(tmp_path_factory, data):
    header = write_wfdb(tmp_path_factory.mktemp("damaged") / "a", microvolts(leads=2))
    original = header.read_text().replace("\n", " \n ").split(" ")
    odd = ["0", "-1", "1e400", "nan", "~", "16x0", "16:9999", "212+9", "516", "a/1", "٣", "9" * 30]
    for _ in range(8):
        words = list(original)
        for _ in range(data.draw(st.integers(1, 2))):
            word = data.draw(st.sampled_from(odd) | st.text(max_size=4))
            words[data.draw(st.integers(0, len(words) - 1))] = word
        header.write_text(" ".join(words))
        try:
            read(header)
        except (MalformedRecord, NotAnEcg) as error:
            assert "\n" not in str(error)


def test_real_records_in_awkward_forms_match_the_wfdb_library(data):
    entries = find_records(str(data / "formats"), ReadSettings(exclude=("*44n",)))
    assert len(entries) == 13
    for entry in entries:
        result = read_entry(entry)
        record = wfdb.rdrecord(entry.files[0].url[:-4], smooth_frames=False)
        expected = np.column_stack(
            [record.e_p_signal[record.sig_name.index(n)] for n in result.names]
        )
        np.testing.assert_allclose(result.mv, expected, atol=5e-4, err_msg=entry.path)
        assert "checksum" not in result.said


@pytest.mark.parametrize("record", ["mitdb/100", "svdb/800", "cudb/cu01", "ludb/1", "noise/bw"])
def test_all_leads_of_the_public_databases_are_ecg(data, record):
    result = read(data / record)
    assert not result.left_out
    assert record != "mitdb/100" or result.header.leads[0].bits == 11
