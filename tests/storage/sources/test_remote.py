"""Every server here is started by the test, on loopback."""

import hashlib
import io
import shutil
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

from ecgtasks.core.errors import EcgflowError
from storage.evaluation.reference import read_reference
from storage.sources import MalformedRecord, ReadSettings, describe_record, find_records, restamp
from storage.sources.progress import on_progress
from storage.sources.remote import retries, web
from tests.storage.sources.files import ids, microvolts, read, read_entry, write_edf, write_wfdb

DATABASE = "files/demo/1.0.1"


class Handler(SimpleHTTPRequestHandler):
    """Serves ranges, redirects /moved/, and plays `server.faults` on samples and annotations."""

    def do_HEAD(self):
        if self.server.head_status:
            self.send_error(self.server.head_status)
        elif not self.turned_away():
            super().do_HEAD()

    def do_GET(self):
        self.server.fetched.append(self.path)
        if self.turned_away():
            return
        if not self.path.endswith((".dat", ".atr")):
            super().do_GET()
            return
        fault = self.server.faults.pop() if self.server.faults else ""
        path, wanted = Path(self.translate_path(self.path)), self.headers["Range"]
        if fault == "busy" or not path.exists():
            self.send_error(503 if fault else 404)
        elif fault.startswith("wait"):
            self.answer(429, {"Retry-After": fault.removeprefix("wait ")})
        else:
            content = path.read_bytes()
            headers = {"Last-Modified": self.date_time_string(path.stat().st_mtime)}
            if partial := wanted and self.server.has_ranges:
                first, last = wanted.removeprefix("bytes=").split("-")
                last = last or len(content) - 1
                headers["Content-Range"] = f"bytes {first}-{last}/{len(content)}"
                content = content[int(first) : int(last) + 1]
            self.answer(206 if partial else 200, headers | {"Content-Length": len(content)})
            self.server.sent += self.wfile.write(content[:100] if fault == "cut" else content)

    def list_directory(self, path):
        if not self.server.index_status:
            return super().list_directory(path)
        return self.send_error(self.server.index_status)

    def turned_away(self):
        self.server.logins.append(self.headers["Authorization"])
        if self.path == "/content/demo/":
            self.answer(302, {"Location": "/content/demo/1.0.1/"})
        elif self.path.startswith("/moved/"):
            self.answer(302, {"Location": self.server.moved_to + self.path.removeprefix("/moved")})
        else:
            return False
        return True

    def answer(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGFLOW_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(retries, "RETRY_WAITS_S", (0, 0))


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "site" / DATABASE
    write_wfdb(folder / "100")
    write_wfdb(folder / "ward" / "é 1")
    write_edf(folder / "night.edf", [("ECG", "mV", microvolts().reshape(6, 250))])
    (folder / "100.atr").write_bytes(b"\xfa\x04\0\0")  # one beat, at sample 250
    return with_checksums(folder)


def with_checksums(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    lines = [f"{hashlib.sha256(f.read_bytes()).hexdigest()} {f.relative_to(folder)}" for f in files]
    (folder / "SHA256SUMS.txt").write_text("\n".join([*lines, f"{'0' * 64} ../out.hea"]))
    return folder


@pytest.fixture
def site(tmp_path, folder, monkeypatch):
    (tmp_path / "site/content/demo/1.0.1").mkdir(parents=True)
    handler = partial(Handler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.fetched, server.faults, server.logins, server.sent = [], [], [], 0
        server.head_status, server.has_ranges, server.moved_to = None, True, ""
        server.index_status = None
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("ECGFLOW_PHYSIONET_URL", server.url)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def check_all_records(source):
    entries = find_records(source, ReadSettings())
    assert [entry.record_id for entry in entries] == ["100", "night", "ward/é 1"]
    for entry in entries:
        assert describe_record(entry, ReadSettings()).header.n_samples == 1500
        np.testing.assert_array_equal(read_entry(entry).samples, microvolts())
        assert restamp(entry) == entry.files
    return entries


def test_a_database_is_fetched_once_and_then_comes_from_the_cache(site):
    check_all_records("physionet:demo")
    site.fetched.clear()
    check_all_records("physionet:demo/1.0.1")
    assert site.fetched == [f"/{DATABASE}/SHA256SUMS.txt"]


def test_a_folder_or_record_of_a_database_can_be_named(site):
    assert list(ids("physionet:demo/ward")) == ["é 1"]
    assert list(ids("physionet:demo/1.0.1/100")) == ["100"]


def test_listing_and_describing_fetch_no_sample_files(site):
    (entry,) = find_records("physionet:demo/100", ReadSettings())
    describe_record(entry, ReadSettings())
    assert not [path for path in site.fetched if path.endswith(".dat")]


def test_a_worker_needs_neither_the_clients_cache_nor_a_cache_of_its_own(
    site, tmp_path, monkeypatch
):
    (entry,) = find_records("physionet:demo/100", ReadSettings())
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").write_text("not a folder")
    np.testing.assert_array_equal(read_entry(entry).samples, microvolts())


@pytest.mark.parametrize("source", ["physionet:demo/100", "{}/files/demo/1.0.1/100.hea"])
@pytest.mark.parametrize("has_ranges", [True, False])
def test_a_busy_server_and_a_cut_download_are_retried(site, source, has_ranges):
    site.has_ranges = has_ranges
    site.faults += ["busy", "cut"]
    np.testing.assert_array_equal(read(source.format(site.url)).samples, microvolts())


def test_a_download_resumes_as_long_as_it_advances_and_reports_progress(site):
    site.faults += ["cut"] * 12
    (entry,) = find_records("physionet:demo/100", ReadSettings())
    notes = []
    with on_progress(notes.append):
        np.testing.assert_array_equal(read_entry(entry).samples, microvolts())
    assert notes.count("Downloading 100.dat: 0.0 of 0.0 MB") >= 13
    assert site.sent == 3000


def test_a_later_run_resumes_a_failed_download(site, tmp_path):
    site.faults += ["busy", "busy", "cut"]
    with pytest.raises(OSError, match="HTTP 503"):
        read("physionet:demo/100")
    np.testing.assert_array_equal(read("physionet:demo/100").samples, microvolts())
    assert site.sent == 3000
    assert all(path.is_file() for path in (tmp_path / "cache/downloads").iterdir())


def test_the_wait_that_a_server_asks_for_is_kept_up_to_a_limit(site):
    site.faults += ["wait 86400", *["wait 0"] * 4, "wait Thu, 01 Jan 2015 00:00:00 GMT", "wait 1"]
    began = time.monotonic()
    with pytest.raises(OSError, match="asks to wait 86400 s"):
        read("physionet:demo/100")
    assert time.monotonic() - began >= 1
    assert not site.faults


@pytest.mark.parametrize(("status", "has_ranges"), [(403, True), (405, True), (501, False)])
def test_a_server_that_refuses_head_is_read(site, status, has_ranges):
    site.head_status, site.has_ranges = status, has_ranges
    check_all_records(f"{site.url}/{DATABASE}")


def test_a_login_follows_a_redirect_only_on_the_same_server(site):
    source = f"{site.url.replace('//', '//me:secret@')}/moved/{DATABASE}/100.hea"
    np.testing.assert_array_equal(read(source).samples, microvolts())
    assert all(site.logins)
    site.moved_to = site.url.replace("127.0.0.1", "localhost")
    web.web_request(source).close()
    assert site.logins[-1] is None
    assert web.keeps_login("http://a/x", "https://a/x")
    assert not web.keeps_login("https://a/x", "http://a/x")
    assert not web.keeps_login("http://a/x", "http://a:81/x")


@pytest.mark.parametrize("source", ["physionet:demo", "{}/files/demo/1.0.1"])
def test_a_records_file_says_which_are_the_records(site, folder, source):
    for name in ("excerpts/x100", "ward/unlisted", "p0/a", "p0/b"):
        write_wfdb(folder / name)
    (folder / "RECORDS").write_text("100\r\nnight.edf\r\nward/é 1\r\np0/\r\n")
    (folder / "p0/RECORDS").write_text("b\n")
    with_checksums(folder)
    source = source.format(site.url)
    assert list(ids(source)) == ["100", "night", "p0/b", "ward/é 1"]
    assert list(ids(f"{source}/excerpts")) == ["x100"]
    assert list(ids(f"{source}/p0/a")) == ["a"]


@pytest.mark.parametrize("source", ["physionet:demo", "{}/files/demo/1.0.1"])
def test_a_listed_record_that_is_absent_fails(site, folder, source):
    (folder / "RECORDS").write_text("100\nward/gone\n../out\n")
    with_checksums(folder)
    entries = find_records(source.format(site.url), ReadSettings())
    assert [entry.record_id for entry in entries] == ["100", "ward/gone"]
    with pytest.raises(MalformedRecord, match=r"ward/gone\.hea is missing"):
        read_entry(entries[1])


@pytest.mark.parametrize("status", [403, 404])
def test_a_records_file_serves_where_there_is_no_index_page(site, folder, status):
    site.index_status = status
    with pytest.raises(EcgflowError, match=r"refused|does not exist"):
        ids(f"{site.url}/{DATABASE}/")
    (folder / "RECORDS").write_text("100\nnight.edf\nward/\n")
    (folder / "ward/RECORDS").write_text("é 1\n")
    check_all_records(f"{site.url}/{DATABASE}")


@pytest.mark.parametrize("source", ["physionet:demo/100.atr", "{}/files/demo/1.0.1/100.atr"])
def test_annotations_are_fetched_with_retries_and_checksums(site, folder, monkeypatch, source):
    monkeypatch.setenv("ECGFLOW_CACHE_GB", "0")
    url = source.format(site.url)
    site.faults += ["wait 0", "busy"]
    assert read_reference(url).beats_s == [1]
    with pytest.raises(FileNotFoundError):
        read_reference(url.replace(".atr", ".qrs"))
    site.faults += ["busy"] * 3
    with pytest.raises(OSError, match=r"100\.atr could not be fetched: HTTP 503"):
        read_reference(url)
    (folder / "100.atr").write_bytes(b"\xfb\x04\0\0")
    with pytest.raises(OSError, match="published checksum"):
        read_reference(url)


def test_a_file_that_fails_its_checksum_is_neither_used_nor_kept(site, folder):
    good = (folder / "100.dat").read_bytes()
    (folder / "100.dat").write_bytes(good[::-1])
    with pytest.raises(OSError, match=r"100\.dat.*published checksum"):
        read("physionet:demo/100")
    (folder / "100.dat").write_bytes(good)
    assert not read("physionet:demo/100").warnings


def test_the_cache_keeps_to_its_size(site, tmp_path, monkeypatch):
    monkeypatch.setenv("ECGFLOW_CACHE_GB", "4e-6")
    check_all_records("physionet:demo")
    assert 0 < sum(f.stat().st_size for f in (tmp_path / "cache/downloads").iterdir()) <= 4000


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("physionet:absent", "no database called absent"),
        ("physionet:demo/9.9.9", "no open files"),
        ("physionet:", "names no database"),
        ("{}/absent", "does not exist"),
        ("unheard-of://a/b", "cannot be read"),
    ],
)
def test_a_wrong_source_is_one_clear_line(site, source, cause):
    with pytest.raises(EcgflowError, match=cause):
        ids(source.format(site.url))


def test_a_web_folder_is_read_and_its_password_is_never_shown(site, folder):
    source = f"{site.url.replace('//', '//me:secret@')}/{DATABASE}"
    entries = check_all_records(source)
    (folder / "100.dat").unlink()
    assert restamp(entries[0]) != entries[0].files
    with pytest.raises(MalformedRecord, match=r"100\.dat is missing"):
        read(f"{source}/100")
    with pytest.raises(EcgflowError) as error:
        ids(f"{source}/absent/100")
    assert "secret" not in str(error.value)


def test_a_zip_file_is_read_through_fsspec(tmp_path, folder):
    check_all_records(f"zip://::{shutil.make_archive(tmp_path / 'all', 'zip', folder)}")


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_an_s3_bucket_is_read_and_a_changed_object_is_noticed(tmp_path, folder, monkeypatch):
    import fsspec
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        options = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
        monkeypatch.setitem(fsspec.config.conf, "s3", options)
        s3 = fsspec.filesystem("s3")
        s3.mkdir("sources")
        s3.put(f"{folder}/", "sources/ecg", recursive=True)
        entries = check_all_records("s3://sources/ecg")
        assert list(ids("s3://sources/ecg/100")) == ["100"]
        s3.pipe("sources/ecg/100.dat", bytes(3000))
        assert restamp(entries[0]) != entries[0].files
        assert not read("s3://sources/ecg/100").samples.any()
        odd = ["odd", "odd/a.npy", "odd/a.npy/b.npy", "odd//c.npy", "odd///d/e.npy", "odd/f//g.npy"]
        for number, key in enumerate(odd):
            np.save(content := io.BytesIO(), microvolts() + number)
            s3.call_s3("put_object", Bucket="sources", Key=key, Body=content.getvalue())
        found = find_records("s3://sources/odd", ReadSettings())
        assert {
            entry.record_id: read_entry(entry, fs=250).samples[0, 0] - microvolts()[0, 0]
            for entry in found
        } == {"a": 1, "a.npy/b": 2, "c": 3, "d/e": 4, "f/g": 5}
        with pytest.raises(EcgflowError, match="does not exist"):
            ids("s3://absent")
    finally:
        server.stop()
