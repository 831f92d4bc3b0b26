"""A file is read as its author meant it, or else a message names the ambiguous column."""

# ruff: noqa: E501
# A file stands on one line here.

import json
import warnings
from collections import Counter
from datetime import date, timedelta
from itertools import cycle
from math import inf

import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TESTS, close

import lifebayes
from lifebayes.io.data import ReadOptions, from_columns, named_columns, read_data

FOLDER = TESTS / "field" / "layouts"
CASES = json.loads((FOLDER / "cases.json").read_text())  # the fits are SciPy's


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_layouts_of_other_tools(case, cli):
    words = ("--dist", "weibull", "--resamples", 0, "--format", "json", *case["options"])
    status, out, errors = cli("fit", FOLDER / case["file"], *words)
    if status == 2 and case["need"] != "fit":
        assert case["names"].lower() in errors.lower()
        return
    assert status == 0, errors
    result, right = json.loads(out), case["weibull"]
    found = {"n": result["n"], "loglik": result["fits"][0]["loglik"]}
    assert found | result["fits"][0]["parameters"] == close(right, 1e-5)
    if case["need"] == "warn":
        assert case["names"] in errors and case["names"] in " ".join(result["warnings"])
    else:
        assert (errors, result["warnings"]) == ("", [])


def units(dataset):
    """How many units failed in each range, with the age at entry if there is one."""
    data, found = dataset.observations, Counter()
    for left, right, count, entry in zip(
        data.left, data.right, data.count, data.entry, strict=True
    ):
        found[max(round(left, 6), 0), round(right, 6), *[entry] * bool(entry > 0)] += count
    return +found


@pytest.fixture
def read(tmp_path):
    """A / in the text stands for the end of a line."""

    def run(text, **options):
        (tmp_path / "a.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return read_data(tmp_path / "a.csv", ReadOptions(**options))

    return run


def failed(*times):
    return Counter((t, t) for t in times)


def running(*times):
    return Counter((t, inf) for t in times)


PLAIN = failed(12, 30) + running(45)
COUNTED = failed(12, 12, 30) + running(45, 45, 45)
INSPECTED = Counter({(0, 10): 2, (10, 20): 3, (20, inf): 4})
MIXED = Counter({(0, 12): 1, (30, 30): 1, (45, inf): 1})

CLEAN = [
    (PLAIN, "Unit ID,Hours run,Failed? / 7,12,Y / 9,30,Y / 4,45,N"),
    (PLAIN, "Cycles,Outcome,Remarks / 12,Broken,a; b / 30,Broken,c; d / 45,Did not fail,e; f"),
    (PLAIN, "Laufzeit;Befund / 12;Ausfall / 30;Ausfall / 45;zensiert"),
    (PLAIN, "Hours,No failure / 12,no / 30,no / 45,yes"),
    (PLAIN, "Hours,event_free / 12,0 / 30,0 / 45,1"),
    (PLAIN, "Hours,Status (OK) / 12,0 / 30,0 / 45,1"),
    (PLAIN, "Hours,Not censored / 12,1 / 30,1 / 45,0"),
    (PLAIN, "Cycles,Run-out / 12, / 30, / 45,x"),
    (PLAIN, "Hours,Date failed / 12,2021-12-05 / 30,2019-05-22 / 45,"),
    (PLAIN, "Hours / 12 / 30 (F) / 45 (S)"),
    (PLAIN, "Failures / 12 / 30 / Suspensions / 45"),
    (PLAIN, "tstart,tstop,status / 0,12,1 / 0,30,1 / 0,45,0"),
    (
        PLAIN,
        "<table><tr><th>t</th><th>status</th></tr> / <tr><td>12<td>1<tr><td>30<td>1<tr><td>45<td>0</table>",
    ),
    (
        PLAIN,
        "<table><tr><th>status<th>t<tr><td rowspan=2>1<td>12<tr><td>30<tr><td>0<td>45</table>",
    ),
    (PLAIN + failed(50), "Failures: 12, 30, 50 / Suspensions: 45"),
    (failed(12, 30, 50), "x = c(12, 30, 50)"),
    (MIXED, "Hours,Qualifier / 12,< / 30,= / 45,>"),
    (COUNTED, "t_j,n_j,d_j,c_j / 12,6,2,0 / 30,4,1,0 / 45,3,0,3"),
    (Counter({(10, 10): 9e6, (20, inf): 11e6}), "time,status,n / 10,1,9000000 / 20,0,11000000"),
    (PLAIN, "age,still running / 12,no / 30,no / 45,yes"),
    (PLAIN, "time,failed,censored / 12,1,0 / 30,1,0 / 45,0,1"),
    (PLAIN, "Failures,Suspensions / 12,45 / 30,"),
    (PLAIN, "Specimen,Cycles to failure,Runout cycles / 1,12, / 2,,45 / 3,30,"),
    (PLAIN, "life / 12 / 30 / >45"),
    (PLAIN, "life,status / 12 h,1 / 30 h,1 / 45 h,0"),
    (PLAIN, "x,c / 12,0 / 30,0 / 45,1"),
    (PLAIN, "Elapsed,status / 12:00:00,1 / 30:00:00,1 / 45:00:00,0"),
    (
        PLAIN,
        "S/N,In service,Failed on,Last seen / 1,2020-01-01,2020-01-13, / 2,2020-01-01,2020-01-31, / 3,2020-01-01,,2020-02-15",
    ),
    (
        PLAIN,
        "From,To,Status / 01 Jan 2020,13 Jan 2020,F / 01 Jan 2020,31 Jan 2020,F / 01 Jan 2020,15 Feb 2020,S",
    ),
    (
        PLAIN,
        "Start date,End date,event / 1/1/2020,1/13/2020,1 / 1/1/2020,1/31/2020,1 / 1/1/2020,2/15/2020,0",
    ),
    (PLAIN, "Install date,Removal date,event / 43831,43843,1 / 43831,43861,1 / 43831,43876,0"),
    (PLAIN, "logged time status / 05 Mar 2019 12 1 / 06 Mar 2019 30 1 / 07 Mar 2019 45 0"),
    (PLAIN, "Time to failure   Unit state / 12   failed / 30   failed / 45   still running"),
    (
        PLAIN,
        "Here it is: /  / | **Time** | **Status** | / |---:|:--| / | 12 | F | / | 30 | F | / | 45 | S | /  / Hope it helps.",
    ),
    (
        PLAIN,
        "+----+--------+ / | t  | status | / +----+--------+ / | 12 | 1 | / | 30 | 1 | / | 45 | 0 | / +----+--------+ / (3 rows)",
    ),
    (
        PLAIN,
        r"\begin{tabular}{lr} \toprule / Time & Status \\ \midrule / $12$ & 1 \\ / \textbf{30} & 1 \\ / 45 & 0 \\ \bottomrule / \end{tabular}",
    ),
    (PLAIN, "tag,time,status / #A1,12,1 / #A2,30,1 / #B7,45,0 / Source: the lab's own records"),
    (PLAIN + failed(50, 60), "time,12,30,45,50,60 / status,1,1,0,1,1"),
    (COUNTED, "Age,State,No. of units / 12,F,2 / 30,F,1 / 45,S,3"),
    (COUNTED, "time,status,# / 12,1,2 / 30,1,1 / 45,0,3"),
    (COUNTED, "Week,Deaths,Withdrawn / 12,2,0 / 30,1, / 45,0,3"),
    (COUNTED, "t,d,c / 12,2,0 / 30,1,0 / 45,0,3"),
    (COUNTED, "time,at risk,events / 12,6,2 / 30,4,1 / 45,3,0"),
    (COUNTED, "Hours,Failures,Surviving / 12,2,4 / 30,1,3 / 45,0,3"),
    (COUNTED, "Hours,Cumulative failures,Suspended / 12,2,0 / 30,3,0 / 45,3,3"),
    (
        COUNTED,
        "event_at,removed,observed,censored,entrance,at_risk / 0,0,0,0,6,6 / 12,2,2,0,0,6 / 30,1,1,0,0,4 / 45,3,0,3,0,3",
    ),
    (
        COUNTED,
        "   removed  observed  censored  entrance  at_risk / event_at / 0.0  0  0  0  6  6 / 12.0  2  2  0  0  6 / 30.0  1  1  0  0  4 / 45.0  3  0  3  0  3",
    ),
    (
        failed(12, 12, 30, 30, 30, 30),
        "Call: survfit(formula = Surv(t, d) ~ 1) /  /  time n.risk n.event survival std.err lower 95% CI upper 95% CI / 12 6 2 0.667 0.192 0.379 1 / 30 4 4 0.0 NaN NA NA",
    ),
    (failed(12, 30, 45) + running(12, 12, 45), "x,R / 12,2 / 30,0 / 45,1"),
    (
        Counter({(12, 12): 1, (30, 30): 1, (30, inf, 12): 1}),
        "event_at,observed,censored,entrance,at_risk / 0,0,0,2,2 / 12,1,0,1,3 / 30,1,1,0,2",
    ),
    (INSPECTED, "From (h),To (h),Qty / NULL,10,2 / 10,20,3 / 20,NULL,4"),
    (INSPECTED, "Hours,Failures / 0-10,2 / 10-20,3 / 20+,4"),
    (INSPECTED, "Interval start,Interval end,Failed,Censored / 0,10,2,0 / 10,20,3,4"),
    (INSPECTED, "xl,xr,c,n / 10,10,-1,2 / 10,20,2,3 / 20,20,1,4"),
    (INSPECTED, "time,time2,event,n / 10,,2,2 / 10,20,3,3 / 20,,0,4"),
    (
        INSPECTED,
        "Lower bound,Upper bound,Type,Units / ,10,Left censored,2 / 10,20,Interval,3 / 20,,Right censored,4",
    ),
    (INSPECTED, "Last inspected,Time,Status,Quantity / 0,10,F,2 / 10,20,F,3 / ,20,S,4"),
    (MIXED, "time,Censoring / 12,left / 30,none / 45,right"),
    (MIXED, "time,censor / 12,-1 / 30,0 / 45,1"),
    (MIXED, "time,status,left censored / 12,1,1 / 30,1,0 / 45,0,0"),
    (MIXED, "time / <12 / 30 / 45+"),
    (failed(980, 1165.5, 12000), "Hours / 980 / 1 165,5 / 12 000"),
    (failed(1.5, 2.25), "Time, h / 1,5 / 2,25"),
    (PLAIN, "> Hours,Status / > 12,F / > 30,F / > 45,S"),
    (PLAIN, "TTF,Suspensions / 12,45 / 30,"),
    (PLAIN, "Hours,Remark / 12,Rupture / 30,Rupture / 45,Discontinued"),
    (PLAIN, 'time,status,note / 12,1,"leak / 2 bolts, a nut, a pin" / 30,1, / 45,0,'),
    (PLAIN, 'status,note,time / 1,"sizes / 5,1",12 / 1,,30 / 0,,45'),
    (PLAIN, "Begin,Finish,event / 20200101,20200113,1 / 20200101,20200131,1 / 20200101,20200215,0"),
    (
        PLAIN,
        "Chassis,Sold,Seen,event / 92411,2020-01-01,2020-01-13,1 / 17350,2020-01-01,2020-01-31,1 / 55012,2020-01-01,2020-02-15,0",
    ),
    (COUNTED, "time,status,Number in group / 12,1,2 / 30,1,1 / 45,0,3"),
    (COUNTED, "Cycles,Fractures,Dropouts / 12,2,0 / 30,1,0 / 45,0,3"),
    (COUNTED, "t,n,d,c / 12,6,2,0 / 30,4,1,0 / 45,3,0,3"),
    (INSPECTED, "t1,t2,status,count / 0,10,left,2 / 10,20,interval,3 / 20,,right,4"),
    (INSPECTED, "Time from,Time to,Count / 0,10,2 / 10,20,3 / 20,,4"),
    (Counter([(5, 12), (9, 30), (20, 45)]), "Last OK,Found failed / 5,12 / 9,30 / 20,45"),
    (MIXED, "time,status / 12,already broken / 30,broken / 45,intact"),
]


@pytest.mark.parametrize(("expected", "text"), CLEAN, ids=[text[:40] for _, text in CLEAN])
def test_read_without_options_or_warnings(expected, text, read):
    dataset = read(text)
    assert (units(dataset), dataset.warnings) == (expected, ())


ASKED = [
    (
        "time,Comment / 12,seal leak / 30,worn shaft / 45,",
        "Comment",
        {"failure_code": "any"},
        PLAIN,
    ),
    ("time,Failure notes / 12,pump / 30,fan / 45,", "notes", {"failure_code": "any"}, PLAIN),
    ("time,Code / 12,A / 30,A / 45,B", "Code", {"failure_code": "A"}, PLAIN),
    (
        "time,K / 12,A / 30,A / 45,B / 45,B / 45,B",
        "'K'.*--failure-code",
        {"failure_code": "A"},
        COUNTED - failed(12),
    ),
    (
        "time,status,obs / 12,1,2 / 30,1,1 / 45,0,2",
        "obs.*--count-column",
        {"count_column": "obs"},
        COUNTED - running(45),
    ),
    (
        "time,status,Menge / 12,1,2 / 30,1,1 / 45,0,3",
        "Menge.*--count-column",
        {"count_column": "Menge"},
        COUNTED,
    ),
    ("time,Test end / 12,leak / 30,leak / 45,no leak", "Test end", {"failure_code": "leak"}, PLAIN),
    ("time,Label / 12,bad / 30,bad / 45,good", "Label", {"failure_code": "bad"}, PLAIN),
    (
        "time,Component / 12,pump / 30,pump / 45,",
        "Component",
        {"failure_code": "pump"},
        PLAIN,
    ),
    (
        "Entry,Exit,Count / 0,10,2 / 10,20,3 / 20,30,1",
        "Entry.*--left-column",
        {"left_column": "Entry"},
        Counter({(0, 10): 2, (10, 20): 3, (20, 30): 1}),
    ),
    (
        "time,Befund / 12,Riss / 30,Riss / 45,heil",
        "Befund.*--failure-code",
        {"failure_code": "Riss"},
        PLAIN,
    ),
    ("time,Cause / 12,2 / 30,1 / 45,0", "Cause.*--failure-code", {"failure_code": "1,2"}, PLAIN),
    ("time,mark / 12, / 30, / 45,x", "mark.*--failure-code", {"failure_code": ""}, PLAIN),
    (
        "time,Finding / 12,seal / 30,shaft / 45,none",
        "Finding",
        {"failure_code": "seal,shaft"},
        PLAIN,
    ),
    (
        "time,status,Pumps / 12,1,2 / 30,1,1 / 45,0,3",
        "Pumps.*--count-column",
        {"count_column": "Pumps"},
        COUNTED,
    ),
    (
        "time,status,Pumps / 12,1,2 / 30,1,1 / 45,0,3",
        "--ignore-column",
        {"ignore_column": ["Pumps"]},
        PLAIN,
    ),
    (
        "Hours,Broke,Pulled / 12,2,0 / 30,1,0 / 45,0,3",
        "Broke|Pulled",
        {"count_column": "Broke", "survivors_column": "Pulled"},
        COUNTED,
    ),
    (
        "start,end / 2,12 / 5,30",
        "--entry-column",
        {"entry_column": "start"},
        Counter([(12, 12, 2), (30, 30, 5)]),
    ),
    (
        "start,end / 2,12 / 5,30",
        "--left-column",
        {"left_column": "start"},
        Counter([(2, 12), (5, 30)]),
    ),
    (
        "Start age,time,status / 2,12,1 / 5,30,1",
        "Start age.*--left-column",
        {"left_column": "Start age"},
        Counter([(2, 12), (5, 30)]),
    ),
    ("Installed,Failed / 01/01/2020,01/02/2020", "--date-order", {"date_order": "dmy"}, failed(31)),
    (
        "Installed,Failed / 2020-01-01,2020-01-13 / 2020-01-01,2020-01-31 / 2020-01-01,",
        "--as-of",
        {"as_of": "2020-02-15"},
        PLAIN,
    ),
    (
        "Time A,Status A,Time B,Status B / 5,0,12,1 / 6,0,30,1 / 7,1,45,0 / 8,1,,",
        "column",
        {"column": "Time B"},
        PLAIN,
    ),
    (
        "Serial,Status / 4011,1 / 4012,0 / 4019,1",
        "serial number",
        {"column": "Serial"},
        failed(4011, 4019) + running(4012),
    ),
]


@pytest.mark.parametrize(("text", "named", "options", "expected"), ASKED)
def test_an_ambiguity_names_the_option_that_settles_it(text, named, options, expected, read):
    with pytest.raises(lifebayes.InputError, match=named):
        read(text)
    dataset = read(text, **options)
    assert (units(dataset), dataset.warnings) == (expected, ())


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("time,status,Supplier / 12,1,Acme / 30,1,Zenith / 45,0,Acme", "'Supplier' has 2 values"),
        ("time,status,Mode / 12,1,seal / 30,1,shaft / 45,0,seal", "--modes 'Mode'"),
        ("time,status,load / 12,1,3.4 / 30,1,2.2 / 45,0,2.9", "'load' did not enter"),
        ("time / 12 / 30 / 45*", "star"),
        (
            "v,status,a,b / 12,1,2020-01-01,2020-03-01 / 30,1,2020-01-01,2020-03-01 / 45,0,2020-01-01,2020-03-01",
            "not taken from the dates",
        ),
        ("left,right / 12,12 / 30,30 / 45,99999", "open end"),
    ],
)
def test_a_likely_interpretation_is_fitted_with_a_warning(text, named, read):
    dataset = read(text)
    assert units(dataset) == PLAIN and named in " ".join(dataset.warnings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Unit,Hours / P1,12 / P2,30 / P3,45 / MTBF,29 / Std dev,13", "lines 5, 6.*sums up"),
        ("Hours,Percent failed / 12,3 / 30,10 / 45,22", "shares"),
        ("Hours,Failures,Sample size / 12,2,60 / 30,4,60 / 45,7,60", "Sample size"),
        ("Hours,Total failed,Withdrawn / 12,2,1 / 30,6,0 / 45,9,2 / 60,9,4", "running total"),
        ("Hours,Mode A failures,Mode B failures / 12,3,1 / 30,0,2", "both"),
        ("Lastwechsel;Status / 215.307;F / 118.402;S", "--decimal"),
        ("Hours,Survival status / 12,1 / 30,0", "--failure-code"),
        ("Hours,Failed,Exclude / 12,1, / 30,1,x / 45,0,", "Exclude"),
        ("time,unit / 12,hours / 30,days", "different units"),
        (
            "time,status,note / about 12,1, / 30,1,seen / 45,0,",
            "line 2.*'about 12' is not a number",
        ),
        ("time,status,note / about 12,1, / 30,1, / 45,0,", "line 2.*'about 12' is not a number"),
        ("time / 12 h / 30 min", "different units: h, min"),
        ("time / 1 / 5 / 3 / 8 / 2 / 9 / 28", "line 8.*sums up"),
        ('time,status,size / 12,1,"6 / 30,1,7 / 45,0,8"', "never closed"),
        ("left,right,status / 10,20,F / 5,30,S", "line 3.*two ages"),
        ("Installed,Failed / 2020-03-01,2020-01-13", "line 2.*before"),
        ("Installed,Failed / 13/01/2020,01/14/2020", "day first"),
        ("time,failed,tested / 12,2,10 / 30,5,10 / 45,9,10", "--count-column 'tested'"),
    ],
)
def test_what_cannot_be_read_is_refused(text, cause, read):
    with pytest.raises(lifebayes.InputError, match=cause):
        read(text)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_with_dates(frame):
    days, start = (12, 30, 45), date(2020, 1, 1)
    ends, status = [start + timedelta(days=d) for d in days], [1, 1, 0]
    for columns in (
        {"time": days, "status": status, "logged": ends},
        {"installed": [start] * 3, "removed": ends, "status": status},
        {"ran": [timedelta(hours=d) for d in days], "status": status},
    ):
        table = frame({name: list(values) for name, values in columns.items()})
        assert units(from_columns({n: table[n] for n in table.columns}, ReadOptions())) == PLAIN


@pytest.mark.parametrize("form", ["table", "json", "csv", "markdown", "latex", "html"])
def test_the_column_roles_and_warnings_reach_the_user(form, cli):
    words = ("--dist", "exponential", "--resamples", 0, "--format", form)
    status, out, errors = cli("fit", FOLDER / "pooled_stresses.csv", *words)
    assert status == 0 and "'temperature' has 3 values" in errors and "n = 12" in out + errors


def test_python_issues_the_warning():
    with pytest.warns(UserWarning, match="temperature"):
        result = lifebayes.fit(FOLDER / "pooled_stresses.csv", "exponential", resamples=0)
    assert "Warning:" in repr(result) and "has 3 values" in result._repr_html_()


def by_unit(groups, *words):
    return [(t, words[k]) for t, *counts in groups for k in (0, 1) for _ in range(counts[k])]


def by_group(groups, *words):
    return [(t, words[k], counts[k]) for t, *counts in groups for k in (0, 1) if counts[k]]


def as_lists(groups):
    lists = [[t for t, word in by_unit(groups, 0, 1) if word == k] for k in (0, 1)]
    return [[own[i] if i < len(own) else "" for own in lists] for i in range(max(map(len, lists)))]


def as_dates(groups):
    start = date(2001, 2, 13)
    return [(start, start + timedelta(days=t), word) for t, word in by_unit(groups, "F", "S")]


WRITERS = [
    (["time", "status"], lambda g: by_unit(g, 1, 0)),
    (["Life (h)", "Suspended"], lambda g: by_unit(g, "no", "yes")),
    (["km", "Verdict"], lambda g: by_unit(g, "worn out", "fine")),
    (["Hours", "State", "Quantity"], lambda g: by_group(g, "F", "S")),
    (["Hours", "State", "Gearboxes"], lambda g: by_group(g, "F", "S")),
    (["x", "c", "n"], lambda g: by_group(g, 0, 1)),
    (["Days", "No. failed", "No. censored"], lambda g: g),
    (["Failure ages", "Suspension ages"], as_lists),
    (
        ["lower", "upper", "freq"],
        lambda g: [(t, t if f else "NA", n) for t, f, n in by_group(g, 1, 0)],
    ),
    (["Fitted on", "Removal date", "Status"], as_dates),
]


@settings(max_examples=300)
@given(
    st.dictionaries(
        st.integers(21, 9999),
        st.tuples(st.integers(1, 4), st.integers(0, 4)),
        min_size=3,
        max_size=9,
    ),
    st.sampled_from(WRITERS),
    st.sampled_from([",", ";", "\t", " | "]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
    st.booleans(),
    st.randoms(),
)
@pytest.mark.slow
def test_every_layout_gives_the_same_sample_or_names_an_ambiguity(
    tmp_path_factory, counts_by_time, writer, mark, encoding, end, labelled, random
):
    groups, (names, write) = [(t, *counts_by_time[t]) for t in sorted(counts_by_time)], writer
    rows = [list(map(str, row)) for row in (names, *write(groups))]
    if labelled:
        rows = [[f"P{7 * i}" if i else "Prüfling", *row] for i, row in enumerate(rows)]
    order = random.sample(range(len(rows[0])), len(rows[0]))
    text = end.join(mark.join(row[j] for j in order) for row in rows)
    path = tmp_path_factory.getbasetemp() / "layout.txt"
    path.write_bytes((f"|{text.replace(end, end + '|')}" if "|" in mark else text).encode(encoding))
    expected = Counter((t, t if f else inf) for t, f in by_unit(groups, 1, 0))
    free_heading = next((name for name in ("Verdict", "Gearboxes") if name in names), None)
    try:
        with warnings.catch_warnings(action="error"):
            dataset = read_data(path)
    except lifebayes.InputError as error:
        assert free_heading and free_heading in str(error)
    else:
        assert units(dataset) == expected or free_heading in " ".join(dataset.warnings)


def test_covariates_and_modes_follow_the_rows(read):
    table = read("t,lot,kV,failed,censored / 12,A,1.5,2,0 / 45,B,3,1,3", covariates=["lot", "kv"])
    assert (list(table.covariate("lot")), list(table.covariate("kv"))) == ([*"ABB"], [1.5, 3, 3])
    modes = read("t,Why / 12,Seal / 30,Shaft / 45,Suspended", modes="Why")
    assert (units(modes), list(modes.covariate("Why"))) == (PLAIN, ["Seal", "Shaft", ""])
    assert table.warnings == modes.warnings == ()


@pytest.mark.parametrize("heading", ["T", "T (°C)", "T_K"])
def test_a_temperature_headed_t_is_not_the_time(heading, read):
    rows = " / ".join(f"{t},{85 + 40 * (t % 2)}" for t in range(11, 60, 7))
    dataset = read(f"Hours,{heading} / {rows}")
    assert units(dataset) == failed(*range(11, 60, 7)) and heading in dataset.warnings[0]


def test_a_third_word_beside_failures_and_survivors_is_named(read):
    dataset = read("time,status / 12,found dead / 30,dead / 45,alive", failure_code="dead")
    assert "found dead" in dataset.warnings[0]


TIMES = (410, 95, 230, 780, 150, 620, 340, 55, 505, 290, 870, 185)


@pytest.mark.parametrize(
    ("heading", "values", "option"),
    [
        ("Supplier", "Acme,Zenith", "--by"),
        ("Operator", "1,2,3", "--by"),
        ("Coating", "none,zinc", "--by"),
        ("Lieferant", "Acme,Zenith", "--status-column"),
        ("Condition", "dry,wet", "--status-column"),
        ("Wheel", "left,right", "--status-column"),
        ("Note", "leak,leak,ok", "--status-column"),
        ("Comment", "pump,fan,", "--status-column"),
        ("Tray", "1,2,3,4", "--count-column"),
        ("Thickness", "2,4,6", "--count-column"),
        ("Comment", "checked by JS,,,,,", None),
        ("Obs", "3,1,2,4,5,6,7,9,8,12,11,10", None),
    ],
)
@pytest.mark.parametrize("order", [list, sorted])
def test_a_side_column_does_not_stop_the_fit(heading, values, option, order, read):
    """Version 1.0 fitted each of these files as twelve failures."""
    rows = (f"{t},{value}" for t, value in zip(order(TIMES), cycle(values.split(","))))
    dataset = read(f"time,{heading} / {' / '.join(rows)}")
    assert units(dataset) == failed(*TIMES) and len(dataset.warnings) == bool(option)
    for text in dataset.warnings:
        assert f"{option} '{heading}'" in text and ("-column" in option or "was read" not in text)


def test_a_failure_code_finds_a_column_that_might_have_been_groups(read):
    assert units(read("time,K / 12,A / 30,A / 45,B", failure_code="A")) == PLAIN


def test_a_second_sample_numbered_2_is_no_interval(read):
    text = "time,status,time2,status2 / 12,1,50,0 / 30,1,7,1 / 45,0,9,1"
    assert units(read(text, column="time", status_column="status")) == PLAIN


def test_small_weights_that_vary_widely_are_counts(read):
    dataset = read("time,weights / 12,3 / 30,14 / 45,6")
    assert units(dataset) == {(12, 12): 3, (30, 30): 14, (45, 45): 6} and dataset.warnings


def test_other_shapes_that_programs_hold():
    counts = pd.Series([12, 12, 30], name="hours").value_counts()
    records = [{"t": t, "failed": t < 40} for t in (12, 30, 45)]
    for data, expected in (
        (counts, failed(12, 12, 30)),
        (records, PLAIN),
        ({"failures": [12, 30], "right_censored": [45]}, PLAIN),
    ):
        assert units(from_columns(named_columns(data), ReadOptions())) == expected
