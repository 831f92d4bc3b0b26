"""Files as people save them give the fit of a clean one, or one clear message."""

import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close, fit

import lifebayes
from lifebayes.io import grid

# The exponential's MLE is the number of failures over the total time.
COMPLETE = 5 / 30.5
CENSORED = 3 / 30.5
CLEAN = "time,status\n1.5,1\n2.25,0\n4,1\n10.5,1\n12.25,0\n"


def rate_in(path, content, **options):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return fit(path, "exponential", **options)["rate"].estimate


def with_status(heading, failed, running):
    rows = [f"{line[:-1]}{failed if line[-1] == '1' else running}\n" for line in CLEAN.split()[1:]]
    return f"time,{heading}\n" + "".join(rows)


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n2.25\n4\n10.5\n12.25",
        "Hours to failure\r\n1.5\r\n2.25\r\n\r\n4\r\n10.5\r\n12.25\r\n\r\n",
        "Zeit\n1,5\n2,25\n4\n10,5\n12,25\n",
        "1.5, 2.25, 4, 10.5, 12.25.",
        "1.5 2.25 4\n10.5 12.25\n",
        "1.5, 2.25, 4,\n10.5, 12.25\n",
        '"","x"\n"1",1.5\n"2",2.25\n"3",4\n"4",10.5\n"5",12.25\n',
        ",life\n0,1.5\n1,2.25\n2,4\n3,10.5\n4,12.25\n",
        "Pump test, March\n\ntime\n1.5\n2.25\n4\n10.5\n12.25\n",
        " [1] 1.5 2.25 4 10.5\n [5] 12.25\n",
        "Unit,Weight (g),Life (h)\n#1,12,1.5\n#2,14,2.25\n3,9,4\n4,9,10.5\n5,8,12.25\n",
        "time,count\n1.5,2\n2.5,1\n12.5,2\n",
    ],
)
def test_complete_data(content, tmp_path):
    assert rate_in(tmp_path / "a.csv", content) == close(COMPLETE)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.removeprefix("time,status\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("Prüfung 20 °C\n" + CLEAN).encode("cp1252"),
        with_status("status", "TRUE", "FALSE"),
        with_status("state", "F", "S"),
        with_status("Status", "failed", "suspended"),
        with_status("censored", 0, 1),
        with_status("censored", "no", "yes"),
        "left,right\n1.5,1.5\n2.25,\n4,4\n10.5,10.5\n12.25,\n",
        CLEAN + "0,0\n",
        "# " + with_status("censored", 0, 1),
        with_status("status (0=failed 1=censored)", 0, 1),
        with_status("Result", "Fail", "Pass"),
        with_status("Ausfall", "ja", "nein"),
        "start,stop,event\n1,2.5,1\n0,2.25,0\n6,10,1\n0,10.5,1\n0,12.25,0\n",
        "entry,time,status\n1,2.5,1\n0,2.25,0\n6,10,1\n0,10.5,1\n0,12.25,0\n",
    ],
)
def test_censored_data(content, tmp_path):
    assert rate_in(tmp_path / "a.csv", content) == close(CENSORED)


def test_a_spreadsheet(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Pumps"],
        [],
        ["Hours", "Status"],
        [1.5, "F"],
        [2.25, "S"],
        [4, "F"],
        ["10.5", "F"],
        [12.25, "S"],
    ]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert fit(tmp_path / "a.xlsx", "exponential")["rate"].estimate == close(CENSORED)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode())))
    assert fit("-", "exponential")["rate"].estimate == close(CENSORED)


def test_python_objects():
    frame = pd.read_csv(io.StringIO(CLEAN))
    for data in (frame, frame.to_dict("list"), frame.to_records(index=False)):
        assert fit(data, "exponential")["rate"].estimate == close(CENSORED)
    for data in (frame["time"], list(frame["time"]), np.array(frame["time"])):
        assert fit(data, "exponential")["rate"].estimate == close(COMPLETE)


@pytest.mark.parametrize(
    ("content", "cause", "options", "expected"),
    [
        (with_status("status", 2, 1), "failure_code=", {"failure_code": 2}, CENSORED),
        (
            "load,wear\n9,1.5\n7,2.25\n8,4\n9,10.5\n3,12.25\n",
            "column=",
            {"column": "wear"},
            COMPLETE,
        ),
        ("Zeit;Status\n1.200;1\n800;1\n", "decimal=", {"decimal": "comma"}, 0.001),
        (
            "km,Mode\n1,wear\n2,crack\n5,Censored\n",
            "failure_code=",
            {"failure_code": "wear,crack"},
            0.25,
        ),
        ("km,Pumps\n1,3\n2,1\n5,4\n", "count_column=", {"count_column": "Pumps"}, 8 / 25),
        ('time\n"1,500"\n"2,500"\n', "decimal=", {"decimal": "comma"}, 0.5),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    content, cause, options, expected, tmp_path
):
    with pytest.raises(lifebayes.InputError, match=cause):
        rate_in(tmp_path / "a.csv", content)
    assert rate_in(tmp_path / "a.csv", content, **options) == close(expected)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time\n1\nabc\n3\n", "line 3.*abc"),
        ("time,status\n1,1\n,1\n3,0\n", "line 3"),
        ("time,status\n1,1\n2,\n3,0\n", "line 3"),
        ("Unit,Hours\nA,1\nB,2\nTotal,3\n", "line 4.*sums up"),
        ("time\nabout 2\n3\n4\n", "line 2.*about 2"),
        ("strength\n#DIV/0!\n3\n4\n", "line 2"),
        ("strength\nca. 1.6\n3\n4\n", "line 2"),
        ("time\n1\nNaN\n3\n", "line 3"),
        ("time,count\n1,2\n2,-1\n", "line 3"),
        ("left,right\n1,2\n5,3\n", "line 3"),
        ("time,entry\n4,1\n2,3\n", "line 3"),
        ("", "empty|no "),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "not a text file"),
        (b"PK\x03\x04broken", "xlsx"),
    ],
)
def test_no_row_is_dropped_silently(content, cause, tmp_path):
    with pytest.raises(lifebayes.InputError, match=f"a.csv: .*({cause})"):
        rate_in(tmp_path / "a.csv", content)


@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 10), ("MAX_ROWS", 3)])
def test_limits(limit, value, tmp_path, monkeypatch):
    monkeypatch.setattr(grid, limit, value)
    with pytest.raises(lifebayes.InputError, match="limit"):
        rate_in(tmp_path / "a.csv", CLEAN)


@given(
    st.lists(st.integers(1, 10**5), min_size=3, max_size=30),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
@pytest.mark.slow
def test_any_dialect_gives_the_same_fit(tmp_path_factory, hundredths, marks, encoding, end):
    delimiter, decimal = marks
    rows = [
        (f"{h / 100:.2f}".replace(".", decimal), str(1 - k % 2)) for k, h in enumerate(hundredths)
    ]
    text = end.join(map(delimiter.join, [("time", "status"), *rows]))
    rate = rate_in(tmp_path_factory.getbasetemp() / "dialect.csv", text.encode(encoding))
    assert rate == close(100 * ((len(rows) + 1) // 2) / sum(hundredths))
