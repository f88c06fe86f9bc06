"""Which patients the models may learn from, and which they did."""

import json
from collections import Counter
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import wfdb

from ecgtasks.core.leads import TWELVE_LEADS
from ecgtasks.core.network import Network
from training import ptbxl
from training.__main__ import COMMANDS
from training.databases import DS1, fold_of, is_test
from training.provenance import records_seen, save_ensemble, unseen_members

MODELS = sorted(Path(str(files("ecgtasks"))).rglob("*.npz"))


@pytest.mark.parametrize(
    "record", ["mitdb/100", "qtdb/sel100", "qtdb/sel233", "mitdb/201", "tele/001", "cpsc2019/1"]
)
def test_a_test_patient_is_kept_out_under_any_name(record):
    assert is_test(record)


def test_other_patients_may_be_learned():
    assert not any(map(is_test, ("mitdb/101", "qtdb/sel102", "qtdb/sel30", "nstdb/118e06")))


@pytest.mark.parametrize(
    "records",
    [
        ("mitdb/118", "nstdb/118e06"),
        ("mitdb/223", "qtdb/sel223"),
        ("svdb/808", "qtdb/sel808"),
        ("ludb/11", "ludb-waves/11"),
        ("not-ecg/eeg-172", "not-ecg/breath-172"),
        ("not-ecg/pulse-a103l", "alarms/a103l"),
    ],
)
def test_one_patients_records_share_a_fold(records):
    assert len(set(map(fold_of, records))) == 1


def test_folds_are_even_and_need_no_folder(monkeypatch):
    monkeypatch.setenv("ECGFLOW_DATA", "nowhere")
    sizes = Counter(fold_of(f"chapman/JS{number:05}") for number in range(2000))
    assert sorted(sizes) == [0, 1, 2, 3]
    assert min(sizes.values()) > 450


def test_a_model_remembers_which_member_left_a_patient_out(tmp_path):
    members = [Network({"bias_head": np.full(1, k)}) for k in range(4)]
    model = tmp_path / "model.npz"
    save_ensemble(members, model, [f"mitdb/{name}" for name in DS1], lambda r: int(r[-1]) % 4)

    def numbers(record):
        return [member.arrays["bias_head"][0] for member in unseen_members(model, record)]

    assert numbers("mitdb/223") == numbers("qtdb/sel223") == [3]
    assert numbers("mitdb/100") == [0, 1, 2, 3]


@pytest.mark.parametrize("model", MODELS, ids=lambda path: path.stem)
def test_no_shipped_model_saw_a_test_patient_but_as_the_docs_say(model):
    seen = {r for r in records_seen(model) if not r.startswith("ptbxl/") and is_test(r)}
    from_before_the_rule = model.stem in ("classes", "strips", "ventricular")
    assert seen <= ({"mitdb/201"} if from_before_the_rule else set())


def test_no_shipped_model_saw_the_folds_of_ptbxl_that_are_kept_for_testing(data):
    if not (data / "ptbxl").is_dir():
        pytest.skip("no ptbxl among the data")
    seen = {r for model in MODELS for r in records_seen(model) if r.startswith("ptbxl/")}
    assert len(seen) > 10_000
    assert not any(map(is_test, seen))


def test_the_models_take_under_five_megabytes():
    assert sum(path.stat().st_size for path in MODELS) < 5e6


def test_every_command_of_the_rebuild_exists():
    assert all(find_spec(command.split()[0]) for steps in COMMANDS.values() for command in steps)


def test_ptbxl_is_read_in_physionets_layout(tmp_path):
    codes = json.dumps({"AFIB": 0.0, "IMI": 35.0}).replace('"', "'")
    (tmp_path / "ptbxl_database.csv").write_text(
        "ecg_id,patient_id,age,sex,scp_codes,strat_fold,filename_lr\n"
        f'17,13619.0,300.0,1,"{codes}",9,records100/00000/00017_lr\n'
    )
    folder = tmp_path / "records100" / "00000"
    folder.mkdir(parents=True)
    signal_mv = np.random.default_rng(0).normal(size=(1000, 12))
    wfdb.wrsamp("00017_lr", 100, ["mV"] * 12, [*TWELVE_LEADS], signal_mv, write_dir=str(folder))
    strip = ptbxl.read_table(tmp_path)["00017"]
    assert (strip.patient, strip.fold, strip.age_years, strip.sex) == (13619, 9, None, "female")
    assert strip.codes == {"AFIB": 0, "IMI": 35}
    np.testing.assert_allclose(ptbxl.read_strip(strip), signal_mv, atol=1e-3)
