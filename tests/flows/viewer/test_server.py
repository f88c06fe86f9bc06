"""The viewer's server: whom it answers, and what it reads and saves."""

import re
import signal
import subprocess
from urllib.parse import unquote

import httpx
import numpy as np
import pytest

from flows.review.viewer.record_list import ListQuery, RecordList
from storage.reading import open_store
from storage.report import ReportSettings, render_report
from storage.sources import ReadSettings, find_records, open_record
from tests.flows.fixtures import BIN
from tests.flows.viewer.records import TOKEN, beats_s, stored
from tests.storage.report.stores import words

REVIEWED = {"action": "reviewed", "note": "All is well.", "reviewer": "Ann"}


def window(address, kind, start, stop):
    query = {"record": "holter", "kind": kind, "start": start, "stop": stop}
    answer = httpx.get(f"{address}api/signal", params=query).raise_for_status()
    signal_mv = np.frombuffer(answer.content, "<f4").reshape(stop - start, -1)
    return signal_mv, unquote(answer.headers["Signal-Note"])


def test_only_its_own_page_with_the_token_is_answered(serve, store):
    address = serve()
    root, save = address.removesuffix(f"{TOKEN}/"), f"{address}api/correct?record=holter"
    assert httpx.get(f"{root}?token={TOKEN}", follow_redirects=True).status_code == 200
    for path in ("", "?token=other", "?token=é", "api/session", "other/api/session", "main.js"):
        assert httpx.get(root + path).status_code == 403
    assert httpx.get(f"{address}%2e%2e/server.py").status_code == 404
    for headers, status in [
        ({"Host": "other.invalid"}, 421),
        ({"Host": "localhost.other.invalid"}, 421),
        ({"Origin": "http://other.invalid"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
    ]:
        assert httpx.get(f"{address}api/records", headers=headers).status_code == status
        assert httpx.post(save, json=REVIEWED, headers=headers).status_code == status
    assert httpx.get(save, params=REVIEWED).status_code in (404, 405)
    assert httpx.post(save.replace(address, serve(True)), json=REVIEWED).status_code == 403
    assert not stored(store).review.log


def test_a_bad_request_is_told_its_cause_and_saves_nothing(serve, store):
    address = serve()
    for body, cause in [
        ({"action": "beat", "start_s": 999, "label": "V"}, "runs from 0 to 150 s"),
        ({"action": "beat", "start_s": "soon", "label": "V"}, "start_s"),
        ({"action": "reviewed", "note": "x" * 200_000}, "longer than"),
    ]:
        answer = httpx.post(f"{address}api/correct?record=holter", json=body | {"reviewer": ""})
        assert answer.status_code == 400 and cause in answer.text
    assert "no record 'nobody'" in httpx.get(f"{address}api/record?record=nobody").text
    with pytest.raises(httpx.HTTPStatusError, match="400"):
        window(address, "clean", 0, 10**9)
    assert not stored(store).review.log


def test_the_signals_come_from_the_store_the_source_or_only_the_archive(
    serve, store, ecgflow, monkeypatch
):
    row, clean_mv = stored(store).summary, stored(store).clean_mv(40, 60)
    entries = {each.record_id: each for each in find_records(row.origin.source, ReadSettings())}
    with open_record(entries["holter"], ReadSettings()) as source:
        original_mv = source.recording.header.to_millivolts(source.recording.read(10_000, 15_000))
    address = serve()
    np.testing.assert_array_equal(window(address, "clean", 10_000, 15_000)[0], clean_mv)
    np.testing.assert_array_equal(window(address, "original", 10_000, 15_000)[0], original_mv)
    assert np.isnan(window(address, "clean", -5, 5)[0]).all(axis=1).tolist() == [1] * 5 + [0] * 5

    assert ecgflow("prune", store, "--drop-clean")[0] == 0
    worked_out_mv, note = window(serve(), "clean", 10_000, 15_000)
    assert np.std(worked_out_mv - clean_mv) < 0.005 and note == ""
    monkeypatch.setattr("storage.reading.origins.Sources.entry_of", lambda *_: None)
    restored_mv, note = window(serve(), "original", 10_000, 15_000)
    assert 0 < 1000 * np.abs(restored_mv - original_mv).max() <= row.max_error_uv + 0.01
    assert note.startswith(f"From the lossy archive, within {row.max_error_uv:.0f}")


def test_the_list_searches_sorts_and_steps_past_what_does_not_match(store):
    like = stored(store, "strip").summary | {"confidences": ""}
    rows = [
        like | {"record": "r10", "findings": "lbbb;right_axis", "mean_rate_bpm": 50.0},
        like | {"record": "r9", "findings": "rbbb", "reviewed_at": "2026", "mean_rate_bpm": None},
        like | {"record": "r1", "findings": "st_elevation;rbbb", "mean_rate_bpm": 70.0},
        like | {"record": "cut", "status": "failed", "message": "short", "mean_rate_bpm": None},
    ]
    records = RecordList(rows, ReportSettings())

    def listed(**query):
        return [row["record"] for row in records.page(ListQuery(**query))["rows"]]

    assert listed() == ["r1", "r10", "r9", "cut"]
    assert listed(sort="record") == ["cut", "r1", "r9", "r10"]
    assert listed(sort="mean_rate_bpm", first=1, count=2) == ["r10", "r9"]
    assert listed(search="Right bundle") == listed(finding="rbbb") == ["r1", "r9"]
    assert listed(search="stemi rbbb") == ["r1"] and listed(search="short") == ["cut"]
    assert listed(search="left bund-br") == ["r10"]
    waiting = ListQuery(state="waiting", sort="record")
    assert [records.neighbour(waiting, name, 1) for name in ("r1", "r9", "r10")] == [
        *("r10", "r10", None)
    ]


def test_the_command_prints_its_address_and_updates_the_report_before_it_ends(store):
    page = render_report(open_store(store)).parent / "records" / "holter.html"
    command = [BIN / "ecgflow", "view", store, "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as viewer:
        try:
            printed = re.fullmatch(
                r"(http://127.0.0.1:\d+/)\?token=(\S+)\n", viewer.stdout.readline()
            )
            url = f"{printed[1]}{printed[2]}/api/correct?record=holter"
            beat = {"action": "beat", "start_s": beats_s(stored(store))[1], "label": "F"}
            for body in (REVIEWED, REVIEWED | beat):
                httpx.post(url, json=body, timeout=60).raise_for_status()
        finally:
            viewer.send_signal(signal.SIGINT)
    assert re.search(r"Conclusion Reviewed by Ann on .*; 2 corrections. All is well", words(page))
