from dataclasses import replace

import numpy as np
import pytest

from ecgtasks.baseline import BaselineSettings
from ecgtasks.denoise import DenoiseSettings
from ecgtasks.evaluation.cleaners.grid import Candidate
from ecgtasks.evaluation.cleaners.tables import Comparison
from ecgtasks.simulate import simulate
from flows.settings_file import load_settings
from storage.evaluation.cleaners import _as_toml
from storage.export.wfdb_record import write_record
from storage.reading import open_store


def test_a_comparison_goes_to_the_terminal_the_store_and_a_settings_file(
    served_shell, source, store
):
    (source / "b.dat").write_bytes(b"cut short")
    simulation = simulate(10, 360)
    write_record(
        source / "flat", replace(simulation, signal_mv=simulation.signal_mv * 0).recording()
    )
    hiss = np.random.default_rng(0).standard_normal(simulation.signal_mv.shape)
    write_record(source.parent / "hiss", replace(simulation, signal_mv=hiss).recording())

    output = served_shell.run(
        *("compare", source, "--out", store, "--workers", 1, "--noise-record", "hiss.hea"),
        *("--add", "wander", "--snr-db", 6, "--denoise", "firm", "--denoise-depth", 3),
        expect=1,
    )

    assert "Best denoise: adaptive" in output
    assert "firm coif5 rigrsure depth=3" in output
    assert "b.dat" in output
    study = open_store(store).study("compare")
    notes = study.notes
    assert (notes["records"], list(notes["skipped"]), list(notes["failed"])) == (
        ["a"],
        ["flat"],
        ["b"],
    )
    assert set(study.tables) == {"scores", "trials", "hit_ratios", "spectra"}
    assert set(study.tables["trials"]["added"]) == {"nothing", "recorded noise", "wander"}
    best = load_settings(store.with_name("out-best.toml"), {})
    assert {"baseline": best.baseline.method, "denoise": best.denoise.method} == notes["winners"]


def test_the_settings_file_gives_back_every_setting_of_the_winners(tmp_path):
    baseline = BaselineSettings(method="high-pass", cutoff_hz=0.3)
    denoise = DenoiseSettings(method="garrote", wavelet="bior4.4", depth=5, zero_outer_bands=True)
    winners = {"baseline": Candidate(baseline), "denoise": Candidate(denoise)}
    (tmp_path / "best.toml").write_text(_as_toml(Comparison({}, winners)))
    settings = load_settings(tmp_path / "best.toml", {})
    assert (settings.baseline, settings.denoise) == (baseline, denoise)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (("--wavelet", "db99"), "--wavelet: 'db99' is not a discrete wavelet"),
        (("--add", "pink"), "--add: input should be 'white', 'hum' or 'wander', not 'pink'"),
        (("--snr-db", "nan"), "--snr-db: input should be"),
        (("--noise-record", "absent"), "absent"),
        (("--noise-record", "source"), "holds 2 records"),
        (("--best", "mine.toml"), "mine.toml holds something else"),
        (("--best", "absent/best.toml"), "no folder absent"),
        (("--out", "source"), "source"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(ecgflow, source, monkeypatch, flags, complaint):
    monkeypatch.chdir(source.parent)
    (source.parent / "mine.toml").write_text("[denoise]\n")
    before = sorted(source.parent.rglob("*"))
    status, output = ecgflow("compare", source, *flags)
    assert (status, output.count("\n")) == (2, 1)
    assert complaint in output
    assert sorted(source.parent.rglob("*")) == before
