import numpy as np
import openpyxl
import pytest

from ecgtasks.core.errors import EcgflowError
from storage.user_tables import match_records, read_user_table, reading

SAVED = {
    "plain": b"record,phase,start_s\n007,r\xc3\xa9st,0.5\n8,task,1500\n",
    "German Excel": b"Study 1\r\n;;\r\nRecord;Phase;Start (s);\r\n"
    b"007;r\xe9st;0,5;\r\n8;task;1.500;\r\n;;",
    "Unicode text": "RECORD\tphase\tstart s\r\n007\trést\t.5\r\n\r\n8\ttask\t1,500".encode(
        "utf-16"
    ),
    "quoted": '\ufeffsep=,\n"","record", "phase", "start_s"\n1,"007", "re\u0301st", "5e-1"\n'
    '2,"8","task","1 500"'.encode(),
    "joined": "record|phase|start_s\r007|rést|0.5\rrecord|phase|start_s\r8|task|1500".encode(),
}


def table_of(tmp_path, content, *required, **options):
    (path := tmp_path / "table.csv").write_bytes(content)
    return read_user_table(path, required, **options)


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return (tmp_path / "book.xlsx").read_bytes()


@pytest.mark.parametrize("required", [(), ("record", ("onset", "start_s"))])
@pytest.mark.parametrize("saved", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, saved, required):
    table = table_of(tmp_path, SAVED[saved], *required)
    assert table.text("record") == ["007", "8"]
    assert table.text("phase") == ["rést", "task"]
    assert table.numbers("start_s").tolist() == [0.5, 1500]
    assert table.find("end_s") is None and np.isnan(table.numbers("end_s")).all()


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(tmp_path):
    rows = [["Visits"], [], [None, "Record", "start_s"], [None, 7, 1.234], [None, "a", "2,5"]]
    table = table_of(tmp_path, workbook(tmp_path, notes=[["Read", "me"]], data=rows), "record")
    assert (table.text("record"), table.row_numbers) == (["7", "a"], [4, 5])
    assert table.numbers("start_s").tolist() == [1.234, 2.5]
    twice = workbook(tmp_path, old=rows[:-1], new=rows)
    with pytest.raises(EcgflowError, match=r"several sheets \(old, new\)"):
        table_of(tmp_path, twice, "record")
    assert len(table_of(tmp_path, twice, "record", sheet="Old")) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (bytes(range(256)), "neither a text file nor"),
        (b"PK\x03\x04 cut", "cut short"),
        (b"id,begin\n1,2", "no column 'start_s'; its columns are id, begin"),
        (b"id,start_s\n1,2,5", "more cells in row 2"),
        (b'id,start_s\n"1,2\n3,4\n', "never closed.* row 2"),
        (b"Title\n\nid,start_s\n1,about 5", "row 4: start_s is 'about 5', which is not a number"),
        (b"id,start_s\n1,inf", "not a number"),
        (b'id,start_s\n1,"1,500"', "could be 1.5 or 1500"),
        (b"id;start_s\n1;1.500", "could be 1.5 or 1500"),
        (b"start_s,start_s\n1,2", "2 columns named 'start_s'"),
        (b"start_s\n" + b"1\n" * 50, "limit of 20 rows"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused_with_the_cause(
    tmp_path, monkeypatch, content, message
):
    monkeypatch.setattr(reading, "MOST_TABLE_ROWS", 20)
    with pytest.raises(EcgflowError, match=f"table.csv.*{message}"):
        table_of(tmp_path, content, "start_s").numbers("start_s")


def rows_of(*paths):
    return [
        {"record": path.rpartition(".")[0], "source_path": path, "current": True, "status": "ok"}
        for path in paths
    ]


@pytest.mark.parametrize(
    ("cell", "record"),
    [
        ("12", "00012"),
        ("12.0", "00012"),
        ("012", None),
        ("00012.dat", "00012"),
        ("C:\\ecg\\Ward\\Anna.EDF", "ward/anna"),
        ("anna", "ward/anna"),
        ("clinic/anna", None),
        ("a/100.hea", "a/100"),
        ("100", None),  # in two folders
        ("7", None),  # 07 or 007
        ("'-x", "-x"),
        ("", None),
    ],
)
def test_a_cell_matches_only_the_one_record_that_it_can_mean(cell, record):
    rows = rows_of("00012.hea", "ward/anna.edf", "a/100.hea", "b/100.hea", "07.hea", "007.hea")
    matches = match_records([cell], rows + rows_of("-x.csv"))
    assert matches.records == [record]
    assert list(matches.problems) == ([] if record else [0])


def test_rows_that_name_one_record_twice_are_refused_where_that_cannot_be_meant():
    rows, cells = rows_of("01.hea", "02.hea"), ["1", "01.hea", "2"]
    assert match_records(cells, rows).records == ["01", "01", "02"]
    matches = match_records(cells, rows, once=True)
    assert matches.records == [None, None, "02"]
    assert matches.problems[0] == "2 rows match the record '01', as '1', '01.hea'"
    assert match_records(["x/01", "y/01"], rows).records == [None, None]
