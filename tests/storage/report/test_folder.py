"""Which pages are drawn, kept and removed."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgtasks.core.errors import EcgflowError
from storage.reading import open_store
from storage.report import (
    ReportSettings,
    check_report_folder,
    folder,
    render_record,
    render_report,
    templating,
)
from storage.report.content import findings
from tests.storage.report.stores import AF, VF, VT, add_run, damage, made, words

TWO = ReportSettings(pages=2)


def drawn(report):
    return sorted(page.name for page in (report / "records").iterdir())


def redrawn(store, report, settings=None):
    def identities():
        return {page.name: page.stat().st_mtime_ns for page in (report / "records").iterdir()}

    before = identities()
    render_report(store, report, settings)
    return sorted(name for name, identity in identities().items() if identity != before.get(name))


def test_the_report_is_beside_the_store(index):
    assert index.parts[-2:] == ("ward-report", "index.html")


def test_a_folder_that_holds_something_else_is_refused_and_untouched(store, tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(EcgflowError, match="something other than an ecgflow report"):
        render_report(store, tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("index.html", "mine")
    ]
    with pytest.raises(EcgflowError, match="is a file"):
        check_report_folder(tmp_path / "index.html" / "report")
    check_report_folder(tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_only_what_changed_is_drawn_again(tmp_path, monkeypatch):
    store = add_run(tmp_path / "s.zarr", made("a", duration_s=5), made("b", duration_s=5))
    report = render_report(store).parent
    assert redrawn(store, report) == []
    store = add_run(tmp_path / "s.zarr", made("b", duration_s=5), made("c", duration_s=5))
    assert redrawn(store, report) == ["b.html", "c.html"]
    assert redrawn(store, report, ReportSettings(pages=50)) == []
    monkeypatch.setattr(templating, "design_key", lambda: "new templates")
    assert redrawn(store, report) == ["a.html", "b.html", "c.html"]


def test_pages_go_to_the_gravest_and_stale_ones_are_removed(store, tmp_path):
    render_report(store, tmp_path, ReportSettings(pages=3))
    assert drawn(tmp_path) == ["arrest.html", "flutter.html", "runs.html"]
    (tmp_path / "records" / "mine.html").write_text("notes")
    index = render_report(store, tmp_path, ReportSettings(pages=1))
    assert drawn(tmp_path) == ["flutter.html", "mine.html"]
    assert "1 of 9 records have a page" in index.read_text(encoding="utf-8")
    assert "arrest.html" not in index.read_text(encoding="utf-8")


def test_a_common_grave_finding_leaves_pages_for_the_others_that_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(findings, "NAMED", 1)
    store = add_run(tmp_path / "s.zarr", made("a", VF), made("b", VF), made("c", AF))
    assert drawn(render_report(store, settings=TWO).parent) == ["a.html", "c.html"]


def test_a_new_finding_is_not_buried_under_worse_old_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(findings, "NAMED", 1)
    add_run(tmp_path / "s.zarr", made("a", VT, VT), made("b", VT, VT))
    index = render_report(add_run(tmp_path / "s.zarr", made("c", VT)), settings=TWO)
    assert "c · 1 run new and 2 more" in words(index)
    assert drawn(index.parent) == ["a.html", "c.html"]


def test_a_page_on_request_is_linked_and_kept_and_disturbs_no_other(store, tmp_path):
    render_report(store, tmp_path, TWO)
    page = render_record(store, "gap", "00:00:10", tmp_path)
    assert "Record gap at day 2, 00:00:10" in page.read_text(encoding="utf-8")
    assert drawn(tmp_path) == ["arrest.html", "flutter.html", page.name, "gap.html"]
    assert redrawn(store, tmp_path, TWO) == []
    index = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert f"records/{page.name}" in index
    assert "records/gap.html" in index


@pytest.mark.parametrize(
    ("record", "at", "cause"),
    [
        ("fluter", None, "did you mean 'flutter'"),
        ("cut", None, "holds 999 bytes"),
        ("calm", "00:02:00", "runs from 00:00:00 to 00:01:30"),
        ("calm", "noon", "write it as 01:23:45"),
    ],
)
def test_a_wrong_request_says_why_and_writes_nothing(store, tmp_path, record, at, cause):
    with pytest.raises(EcgflowError, match=cause):
        render_record(store, record, at, tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_killed_render_is_mended_by_the_next(store, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    render_report(store, tmp_path, TWO)
    whole = contents()
    (tmp_path / "records" / "arrest.html").rename(tmp_path / "records" / folder.PARTIAL)
    (tmp_path / "index.html").rename(tmp_path / folder.PARTIAL)
    (tmp_path / folder.MARKER).write_text("")
    cut_short = tmp_path / "records" / "flutter.html"  # as a power cut can leave it
    cut_short.write_bytes(cut_short.read_bytes()[:4096])
    render_report(store, tmp_path, TWO)
    assert contents() == whole


def test_a_damaged_record_is_named_and_drawn_once_it_is_mended(tmp_path, caplog):
    add_run(tmp_path / "s.zarr", made("a", VF))
    store = add_run(tmp_path / "s.zarr", made("b", duration_s=5))
    chunk, content = damage(store, "a", "clean")
    index = render_report(open_store(tmp_path / "s.zarr"))
    assert "1 record could not be drawn" in index.read_text(encoding="utf-8")
    assert str(tmp_path) not in index.read_text(encoding="utf-8")
    assert "'a'" in caplog.text
    assert 'class="paper"' in (index.parent / "records" / "b.html").read_text(encoding="utf-8")
    chunk.write_bytes(content)
    assert redrawn(open_store(tmp_path / "s.zarr"), index.parent) == ["a.html"]
    assert "could not be drawn" not in index.read_text(encoding="utf-8")


@given(st.lists(st.text("aA/.\\ -#%é\udce9", min_size=1), unique=True, min_size=2))
def test_any_ids_get_different_plain_file_names(records):
    names = [folder.page_name(record).removeprefix("records/") for record in records]
    assert len({name.lower() for name in names}) == len(records)
    assert all(set(name.removesuffix(".html")) <= set("abcdefor0123456789-") for name in names)
