"""A user's mistake gets one line and status 2, and nothing is written."""

import re
import subprocess
import sys

import pytest

from flows import Settings
from flows.settings_file import flag_name, load_settings, section_model


def refusal(ecgflow, *arguments):
    status, output = ecgflow(*arguments)
    assert (status, output.count("\n")) == (2, 1), output
    return output


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--denoise", "sofft"], "--denoise: 'sofft' is not a method"),
        (["--compress", "prdn=-1"], "--compress"),
        (["--workers", "two"], "--workers"),
        (["--workers", "0"], "--workers"),
        (["--denoize", "soft"], "--denoise"),
        (["--denoise-wavelet", "db4"], "does not use wavelet"),
        (["--config", "absent.toml"], "absent.toml"),
    ],
)
def test_a_misspelt_setting_is_named(ecgflow, source, store, options, named):
    assert named in refusal(ecgflow, "run", source, "--out", store, *options)
    assert not store.exists()


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[denoize]", "did you mean 'denoise'"),
        ("[denoise]\nmethd = 'soft'", "did you mean 'method'"),
        ("workers = 2", "[execution]"),
        ("[execution]\nworkers = 'many'", "[execution] workers"),
        ("[denoise\n", "line 1"),
        ("\ndenoise =\xa0true", r"denoise =\xa0true"),
    ],
)
def test_a_mistake_in_the_settings_file_is_named(ecgflow, source, store, tmp_path, text, named):
    (tmp_path / "my.toml").write_text(text)
    output = refusal(ecgflow, "run", source, "--out", store, "--config", tmp_path / "my.toml")
    assert "my.toml" in output and named in output


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_settings_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    text = "# 25 µV\r\ncompress = 'max-error=25'\r\n"
    text += "[Denoise]\r\nmethod = 'hard'\r\nzero-outer-bands = true"
    (tmp_path / "my.toml").write_bytes(text.encode(encoding))
    settings = load_settings(tmp_path / "my.toml", {})
    assert settings.compress.target == "max-error=25"
    assert (settings.denoise.method, settings.denoise.zero_outer_bands) == ("hard", True)


def test_flags_win_over_the_file(tmp_path):
    (tmp_path / "my.toml").write_text("[denoise]\nmethod = 'hard'\nwavelet = 'db4'")
    softer = load_settings(tmp_path / "my.toml", {"denoise": {"method": "soft"}}).denoise
    assert (softer.method, softer.wavelet) == ("soft", "db4")
    assert (
        load_settings(tmp_path / "my.toml", {"denoise": {"method": "none"}}).denoise.method
        == "none"
    )


def test_help_explains_a_dozen_options_and_names_the_rest(ecgflow):
    short, whole = (ecgflow("run", option)[1] for option in ("--help", "--help-all"))
    common = short.partition("Common options:")[2].partition("\n\n")[0]
    assert "--out" in common and "--workers" in common and "--denoise" not in common
    assert 10 <= len(re.findall(r"^  -", common, re.MULTILINE)) <= 14
    for section in Settings.model_fields:
        for name in section_model(section).model_fields:
            flag = flag_name(section, name)
            assert flag in whole and (flag in short or f"--no-{flag[2:]}" in short)
    assert "How noise is removed" in whole and "How noise is removed" not in short


def test_a_missing_or_empty_source_leaves_no_store(ecgflow, tmp_path, store):
    assert "does not exist" in refusal(ecgflow, "run", tmp_path / "absent", "--out", store)
    assert "holds no records" in refusal(ecgflow, "run", tmp_path, "--out", store)
    assert not store.exists()


@pytest.mark.parametrize("occupied", ["out.zarr/thesis.tex", "out.zarr", "out-report/index.html"])
def test_an_output_that_holds_something_else_is_left_alone(
    ecgflow, source, store, tmp_path, occupied
):
    (tmp_path / occupied).parent.mkdir(exist_ok=True)
    (tmp_path / occupied).write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    refusal(ecgflow, "run", source, "--out", store)
    assert sorted(tmp_path.rglob("*")) == before and (tmp_path / occupied).read_text() == "mine"


def test_another_programs_zarr_store_is_left_alone(ecgflow, source, store):
    store.mkdir()
    (store / "zarr.json").write_text('{"zarr_format": 3, "node_type": "group", "attributes": {}}')
    assert "holds other files" in refusal(ecgflow, "run", source, "--out", store)


def test_a_store_from_a_later_release_is_refused(inline, ecgflow, source, store):
    ecgflow("run", source, "--out", store)
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('version": 3', 'version": 4'))
    assert "upgrade ecgflow" in refusal(ecgflow, "status", store)


@pytest.mark.parametrize("command", ["status", "verify", "prune", "report", "evaluate"])
def test_commands_say_when_there_is_no_store(ecgflow, tmp_path, command):
    assert "no ecgflow store" in refusal(ecgflow, command, tmp_path)


def test_a_bad_schedule_is_named(ecgflow, source, store):
    serve = ("serve", source, "--out", store, "--cron")
    assert "--cron" in refusal(ecgflow, *serve, "at two")
    assert "--timezone" in refusal(ecgflow, *serve, "0 2 * * *", "--timezone", "Mars/Olympus")


def test_a_dry_run_lists_problems_and_writes_nothing(ecgflow, source, store):
    (source / "b.dat").unlink()
    status, output = ecgflow("run", source, "--out", store, "--dry-run")
    assert status == 1 and "II,V1  250 Hz  22 s" in output and "b.dat is missing" in output
    assert not store.exists()


@pytest.mark.parametrize(
    "arguments",
    [["--help"], ["run", "absent", "--out", "x"], ["run", "source", "--dry-run"], ["status", "x"]],
)
def test_quick_answers_load_no_heavy_library(source, arguments):
    script = (
        "import atexit, sys\nfrom flows.cli import main\n"
        "heavy = {'prefect', 'distributed', 'numba', 'zarr', 'scipy', 'pandas'}\n"
        "atexit.register(lambda: print('loaded', sorted(heavy & set(sys.modules))))\nmain()"
    )
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, cwd=source.parent, capture_output=True, text=True, check=False)
    assert done.stdout.endswith("loaded []\n")
