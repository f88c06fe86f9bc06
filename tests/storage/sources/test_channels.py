import pytest

from storage.sources import MalformedRecord, NotAnEcg
from storage.sources.channels import Channel, choose_leads


def each(text):
    return text.split("|")


def chosen(names, wanted=(), units="mV"):
    return list(choose_leads("a", [Channel(name, units) for name in names], wanted).names)


@pytest.mark.parametrize(
    "name",
    each(
        "MLII|ML III|V5|V4R|aVR|avf|i|MCL1|vx|CM5|mod.V1|ECG 2|EKG1-EKG2|ecg_raw|ECG thorax|ECGL"
        "|Lead II|LEAD_I|DII|II+|LA-RA|EXG ECG|MDC_ECG_LEAD_I|ЭКГ|ＥＣＧ|E-S"
        "|ECG red|ECG (imported)|ECG green-yellow|EKG oral|ECG activity test|V1 red|II (filtered)"
        "|Lead red|id820D_ECG_LL-RA_24BIT_CAL|ECG (.05 - 150 Hz)"
    ),
)
def test_a_lead_is_known_by_its_name_even_beside_eeg(name):
    assert chosen(["EEG Fpz-Cz", name]) == [name]


@pytest.mark.parametrize(
    "name",
    each(
        "ABP|ART|PAP|CVP|NBPSys|BP|Resp|RESP|Resp chest|Thorax|ABDO RES"
        "|Airflow|PLETH|PPG|SpO2|SaO2|CO2"
        "|EEG|EEG(sec)|Fp1|C3-A2|O2-M1|Cz|FP1-F7|EOG(L)|LOC|Chin1|EMG I|HR|ECG HR"
        "|ST II|ECG quality|ecg_id|Lead off|Temp|Status|Accel X|EDA|ECG derived resp"
        "|Red|ECG impedance|ECG R-R|Shimmer_ECG_RESP_24BIT_CAL|ECG_EMG_Status1|II quality"
        "|Oesophageal pressure"
    ),
)
def test_other_signals_are_never_ecg_even_in_millivolts(name):
    assert chosen(["II", name]) == ["II"]
    with pytest.raises(NotAnEcg):
        chosen([name])


def test_leads_without_telling_names_are_ecg_unless_among_eeg():
    names = ["MLII", "", "ch3", "record 100, signal 1"]
    assert chosen(names) == ["MLII", "ECG2", "ch3", "record 100, signal 1"]
    assert chosen([*names, "EEG", "D1"]) == ["MLII"]


def test_an_unknown_name_is_taken_only_for_want_of_a_lead_and_with_a_warning():
    assert chosen(["II", "aux"]) == ["II"]
    assert chosen(["II", "ECG sync"]) == ["II"] and chosen(["ECG (event recorder)", "Pulse"]) == [
        "ECG (event recorder)"
    ]
    assert "--leads" in choose_leads("a", [Channel("aux", "mV")], ()).warnings[0]


@pytest.mark.parametrize("name", ["Chest", "Oesophageal", "Esophageal 2", "Precordial"])
def test_a_site_on_the_body_is_a_lead_except_in_a_sleep_study(name):
    assert chosen(["II", name]) == ["II", name]
    assert chosen(["II", name, "Abdomen"]) == chosen(["II", name, "EEG"]) == ["II"]
    slower = [Channel("II", "mV", 256), Channel(name, "mV", 64)]
    assert choose_leads("a", slower, ()).names == ("II",)


def test_chest_leads_may_be_called_c1_to_c6():
    names = ["I", "II", *(f"C{number}" for number in range(1, 7))]
    assert chosen(names) == names


def test_leads_can_be_named_by_name_pattern_or_position():
    names = ["I", "II", "V1", "V2", "aux"]
    assert chosen(names, ["ii", "5"]) == ["II", "aux"]
    assert chosen(["ECG I", "ECG II"], ["I"]) == ["ECG I"]
    assert chosen(names, ["I,V*"]) == ["I", "V1", "V2"]
    with pytest.raises(MalformedRecord, match="none of the channels in --leads; it has I, II"):
        chosen(names, ["III"])


def test_pressure_is_not_ecg_even_when_asked_for():
    with pytest.raises(NotAnEcg):
        chosen(["II"], ["II"], units="mmHg")


def test_too_many_leads_are_refused():
    with pytest.raises(MalformedRecord, match="limit is 64"):
        chosen(["ECG"] * 65)


@pytest.mark.parametrize(
    ("other", "units", "taken"),
    [
        (Channel("Analog input", "Volts"), "mV", (1,)),
        (Channel("Analog input", "Volts"), "V", (0, 1)),
        (Channel("ECG LL-RA", "no units"), "mV", (1,)),
        (Channel("ECG LA-RA", ""), "mV", (0, 1)),
    ],
)
def test_a_spare_input_and_a_leads_raw_counts_are_left_out(other, units, taken):
    assert choose_leads("a", [other, Channel("ECG LL-RA", units)], ()).indices == taken


@pytest.mark.parametrize(
    "name",
    each(
        "CS 5-6|CS1-2|CS 9,10|CS56|CS d|CSp|ECG CS 3-4|HIS d|His-p|HBE1|HRA|RVa|RV 1-2|RVAp|ABL d"
        "|Abl uni|MAP 1-2|Lasso 7-8|LA 3-4|Atrial EGM|Intracardiac 2|RV tip-ring"
    ),
)
def test_a_catheters_channel_is_read_only_on_request(name):
    assert chosen(["I", name, "ch3"]) == ["I"]
    assert chosen(["I", name], ["2"]) == [name]
    with pytest.raises(NotAnEcg):
        chosen([name, "A 1-2"])


def test_cs5_is_a_lead_unless_among_a_catheters_poles():
    assert chosen(["CM5", "CS5", "LA-RA", "V1-V2 ECG"]) == ["CM5", "CS5", "LA-RA", "V1-V2 ECG"]
    assert chosen(["II", "CS4", "CS5", "CS6"]) == ["II"]
