"""Engineers' own sheets: warranty data, inspections, meter readings and bad rows.

The expected fits in field/sheets/cases.json come with the made-up files, and were computed apart
from lifebayes. The other expected values are the definitions in docs/data.md, applied by hand.
"""

# ruff: noqa: E501
# Each file is written on one line here, with " / " between its rows.

import io
import json
import re
import shlex
from collections import Counter
from datetime import date
from math import inf

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import CensoredData
from support import TESTS, close

import lifebayes
from lifebayes.api.fit_data import DataOptions
from lifebayes.io.data import ReadOptions, read_data

FOLDER = TESTS / "field" / "sheets"
CASES = json.loads((FOLDER / "cases.json").read_text())


def units(dataset):
    """Count the units by the bounds on their lifetimes, and by their age at entry if any."""
    data, found = dataset.observations, Counter()
    for left, right, count, entry in zip(
        data.left, data.right, data.count, data.entry, strict=True
    ):
        found[max(round(left, 6), 0), round(right, 6), *([entry] if entry > 0 else [])] += count
    return +found


def failed(*times):
    return Counter((t, t) for t in times)


def running(*times):
    return Counter((t, inf) for t in times)


def read_text(text, **options):
    return read_data(io.StringIO(text.replace(" / ", "\n")), ReadOptions.of(**options))


def load(data, **columns):
    return units(DataOptions(data, ReadOptions(), **columns).load())


PLAIN = failed(12, 30) + running(45)
NEVADA = Counter({(0, 1): 4, (1, 2): 5, (2, 3): 4, (3, inf): 93, (2, inf): 196, (1, inf): 148})
NEVADA_ROWS = "100,1,2,4 / {},200,,1,3 / {},150,,,2"
ZERO_FILLED = "Lot,Sold,1,2,3 / A,100,1,2,4 / B,200,1,3,0 / C,150,2,0,0"
ONE_COHORT = Counter({(0, 10): 1, (10, 20): 3, (20, 30): 6, (30, inf): 20})
CURRENT_STATUS = Counter(
    {(0, 10): 1, (10, inf): 19, (0, 20): 6, (20, inf): 24, (0, 30): 9, (30, inf): 16}
)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_sheets_of_engineers(case, cli):
    words = ("--dist", "weibull", "--resamples", 0, "--format", "json", *case["options"])
    status, out, errors = cli("fit", FOLDER / case["file"], *words)
    if case["need"] == "warn" or (case["need"] == "fit_or_ask" and status == 2):
        assert case["names"].lower() in errors.lower()
        return
    assert status == 0, errors
    result = json.loads(out)
    found = {"n": result["n"], "loglik": result["fits"][0]["loglik"]}
    assert found | result["fits"][0]["parameters"] == close(case["weibull"], 1e-5)
    assert all("fitted as one sample" in text for text in result["warnings"])


def nevada(headings, *shipments):
    return f"Period,Units shipped,{headings} / {shipments[0]},{NEVADA_ROWS.format(*shipments[1:])}"


CLEAN = [
    (NEVADA, nevada("2024-12,2025-01,2025-02", "2024-11", "2024-12", "2025-01")),
    (NEVADA, nevada("Dec,Jan,Feb", "November", "December", "January")),
    (NEVADA, nevada("Q4 2024,Q1 2025,Q2 2025", "Q3 2024", "Q4 2024", "Q1 2025")),
    (NEVADA, nevada("2025-02-28,2025-03-31,2025-04-30", "2025-01-31", "2025-02-28", "2025-03-31")),
    (NEVADA, nevada("2025-01-13,2025-01-20,2025-01-27", "2025-01-06", "2025-01-13", "2025-01-20")),
    (NEVADA, nevada("2,3,4", 1, 2, 3)),
    (
        NEVADA,
        "Monat;Flotte;2025-02;2025-03;2025-04 / 2025-01;100;1;2;4 / 2025-02;200;;1;3 / 2025-03;150;;;2",
    ),
    (Counter({(12, 12): 2, (45, inf): 1204}), 't,status,qty / 12,F,2 / 45,S,"1,204"'),
    (NEVADA, nevada("Week 12,Week 13,Week 14", "Week 11", "Week 12", "Week 13")),
    (NEVADA, nevada("2022,2023,2024", 2021, 2022, 2023)),
    (
        NEVADA,
        "Warranty returns / Month,Sales,Feb-25,Mar-25,Apr-25,Total / Jan-25,100,1,2,4,7 / Feb-25,200,0,1,3,4 / Mar-25,150,0,0,2,2",
    ),
    (NEVADA, "Lot,Qty,1,2,3 / A,100,1,2,4 / B,200,1,3, / C,150,2,,"),
    (
        NEVADA,
        "Shipped,Ship month,Feb-25,Mar-25,Apr-25 / 100,Jan-25,1,2,4 / 200,Feb-25,-,1,3 / 150,Mar-25,-,-,2",
    ),
    (CURRENT_STATUS, "Age (months),No. examined,No. cracked / 10,20,1 / 20,30,6 / 30,25,9"),
    (CURRENT_STATUS, "Failures,Tested,Storage time,% failed / 1,20,10,5 / 6,30,20,20 / 9,25,30,36"),
    (failed(5, 9, 7, 12, 8, 6, 11, 4), "Nr,Life / 1,5 / 2,9 / 3,7 / 4,12 / 1,8 / 2,6 / 3,11 / 4,4"),
    (failed(5, 9, 7, 12, 8, 6, 11), "Specimen,Life / 1,5 / 2,9 / 3,7 / 4,12 / 1,8 / 2,6 / 3,11"),
    (PLAIN, "t,Result / 12,Fails / 30,FAILURES / 45,Censoring"),
    (PLAIN, "t,Type / 12,Fractures / 30,Ruptured / 45,Withdrawal"),
    (
        Counter([(0, 12), (30, 30), (45, inf)]),
        "t,Type / 12,Left-Cens. / 30,Uncensored / 45,R-censored",
    ),
    (Counter([(0, 12), (45, inf)]), "t,kind / 12,LCensored / 45,RCensored"),
    (Counter([(12, 12, 2), (45, inf, 5)]), "age_in,age_out,dead / 2,12,1 / 5,45,0"),
    (Counter([(12, 12, 2), (45, inf, 5)]), "entry,exit,time,dead / 2,12,10,1 / 5,45,40,0"),
    (PLAIN, "Shipped,Removed,State / 45000,45012,F / 45010,45040,F / 45020,45065,S"),
    (
        Counter([(0, 1), (30, 30), (0, inf)]),
        "Installed,Removed,State / 2024-05-01,2024-05-01,F / 2024-05-01,2024-05-31,F / 2024-06-01,2024-06-01,S",
    ),
    (
        Counter([(1, 3), (2, 2), (0, 6), (4, inf)]),
        '"time1","time2","status" / 1,3,3 / 2,1,1 / 6,1,2 / 4,1,0',
    ),
    (Counter([(2, 2), (0, 6), (4, inf)]), "y.time1,y.time2,y.status / 2,1,1 / 6,1,2 / 4,1,0"),
    (
        PLAIN,
        "Unit    Hours  Failed  Note / Pump 1     12     yes / Pump 2     30     yes  in 2 parts / Pump 13    45      no",
    ),
    (
        PLAIN,
        "hours  censored  id /    12            A1 /    30            A2 /    45         x  A3",
    ),
    (
        PLAIN,
        "Fan test / Operating hours  Has failed /              12           1 /              30           1 /              45           0",
    ),
    (PLAIN, "Operating hours censored / 12 0 / 30 0 / 45 1"),
    (CURRENT_STATUS, "Years,No. examined,No. corroded / 10,20,1 / 20,30,6 / 30,25,9"),
    (Counter([(0, 4), (2, 5), (3, 3), (9, inf)]), "[1] 4.0-  [2.0, 5.0] / [3] 3.0  9.0+"),
    (PLAIN, "t,Result / 12,Ruptured / 30,Ruptured / 45,Not ruptured"),
    (PLAIN, "P-1,12,failed / P-2,30,failed / P-3,45,Still OK"),
    (NEVADA, "Month,Built,1 MIS,2 MIS,3 MIS / Jan-25,100,1,2,4 / Feb-25,200,1,3, / Mar-25,150,2,,"),
    (ONE_COHORT, "Cycles,Pass,Fail / 10,29,1 / 20,26,3 / 30,20,6"),
    (ONE_COHORT, "Readpoint (h),Sample size,Rejects / 10,30,1 / 20,29,3 / 30,26,6"),
    (CURRENT_STATUS, "Age,Poles inspected,Poles rejected / 10,20,1 / 20,30,6 / 30,25,9"),
    (PLAIN, "Hours,Failure?,Suspension? / 12,x, / 30,x, / 45,,x"),
    (PLAIN, "Sample,Hours / S1,12 / S2,30 (failed) / S3,45 (no failure)"),
    (PLAIN, "Failure times,hours / ,Months,State / 0,12,F / 1,30,F / 2,45,S"),
    (PLAIN, "Failure times,hours / N,Broken / 12,1 / 30,1 / 45,0"),
    (Counter({(3, 3): 8, (5, 5): 9, (9, inf): 700}), "Age,N,status / 3,8,F / 5,9,F / 9,700,S"),
    (PLAIN, "Hours,Pass/Fail / 12,F / 30,F / 45,P"),
    (PLAIN, "Hours,Status / 12,NOK / 30,NOK / 45,OK"),
    (PLAIN, "Unit,Failed at (h),Test duration (h) / 1,12,45 / 2,30,45 / 3,,45"),
    (PLAIN, "Time,Failed at / 40,12 / 45,30 / 45,"),
    (PLAIN, "时间,状态 / 12,失效 / 30,失效 / 45,删失"),
]


@pytest.mark.parametrize(("expected", "text"), CLEAN, ids=[text[:45] for _, text in CLEAN])
def test_ordinary_sheets_are_read_quietly(expected, text):
    dataset = read_text(text)
    assert (units(dataset), dataset.warnings) == (expected, ())


@pytest.mark.parametrize(
    ("periods", "as_of"),
    [
        (("Oct-24,Nov-24,Dec-24", "Sep-24", "Oct-24", "Nov-24"), "2024-12-31"),
        (("Q4 2024,Q1 2025,Q2 2025", "Q3 2024", "Q4 2024", "Q1 2025"), "2025-06-30"),
        (("Dec,Jan,Feb", "Nov", "Dec", "Jan"), None),
    ],
)
def test_a_nevada_chart_ends_with_its_last_period(periods, as_of):
    dataset = read_text(nevada(*periods))
    assert dataset.as_of == as_of and not dataset.out_of_service.any()


@pytest.mark.parametrize(
    "text",
    [ZERO_FILLED, "Month,Sold,1,2,3 / Mar-25,150,2,0,0 / Feb-25,200,1,3,0 / Jan-25,100,1,2,4"],
)
def test_the_age_of_the_newest_shipment_settles_a_zero_filled_chart(text):
    assert units(read_text(text, censored_at=1)) == NEVADA
    assert units(read_text(text, censored_at=3))[3, inf] == 93 + 196 + 148


@pytest.mark.parametrize("header", ["value,Temp", "Age at failure,Load"])
def test_a_stress_is_not_the_time(header):
    assert units(read_text(f"{header} / 12,85 / 30,85 / 45,125 / 7,125")) == failed(12, 30, 45, 7)


@pytest.mark.parametrize(
    "text", ["t,Failed/Suspended / 12,1 / 30,1 / 45,0", "t,Pass/Fail / 12,0 / 30,0 / 45,1"]
)
def test_a_heading_with_both_outcomes_gives_1_to_the_first(text):
    dataset = read_text(text)
    assert units(dataset) == PLAIN and "both outcomes" in dataset.warnings[0]


@pytest.mark.parametrize(
    "text",
    ["Month,Failed,Not failed / 1,2,50 / 2,3,80", "Miles,Failed,Passed / 0-1,2,50 / 1-2,3,80"],
)
def test_the_survivors_of_a_life_table_stay_withdrawals(text):
    assert read_text(text).columns.keys() == {"time", "failures", "survivors"}


def test_a_word_in_place_of_an_end_date():
    text = "Installed,Failed / 2024-01-01,2024-01-13 / 2024-01-01,still running"
    assert units(read_text(text, as_of="2024-02-15")) == failed(12) + running(45)


def hints_in(message):
    """Return each run of options in a message, as the keywords that a user would copy from it."""
    option = r"--[a-z-]+ (?:'[^']*'|none|any|[\d.]*\d)"
    runs = re.findall(rf"{option}(?: {option})*", message)
    lists = [shlex.split(run) for run in runs]
    return [
        {k[2:].replace("-", "_"): v for k, v in zip(w[::2], w[1::2], strict=True)} for w in lists
    ]


LATE_ENTRY = Counter([(112, 112, 100), (230, 230, 200), (95, inf, 50)])
ALL_FAILED = failed(3, 8, 20, 50, 50, 50)
# Each file has what each of its hints must give, in the order of the message.
HINTS = [
    (
        "km at install,km at removal,Status / 100,112,F / 200,230,F / 50,95,S",
        [LATE_ENTRY, PLAIN, failed(112, 230) + running(95)],
    ),
    (
        "Start km,End km,Status / 100,112,F / 200,230,F / 50,95,S",
        [None, LATE_ENTRY, PLAIN],
    ),
    (
        "Installed,Failed / 100,112 / 200,230",
        [Counter([(112, 112, 100), (230, 230, 200)]), failed(12, 30), failed(112, 230)],
    ),
    (
        "rtime,recur,dtime,death / 12,1,50,0 / 30,1,60,1 / 45,0,45,1",
        [PLAIN, running(50) + failed(60, 45)],
    ),
    ("t1,d1,t2,d2 / 12,1,50,0 / 30,1,60,1 / 45,0,45,1", [PLAIN, running(50) + failed(60, 45)]),
    (
        "Hours,Passed,Failed / 10,19,1 / 20,24,6 / 30,16,9",
        [
            CURRENT_STATUS,
            failed(10, *[20] * 6, *[30] * 9) + running(*[10] * 19, *[20] * 24, *[30] * 16),
        ],
    ),
    (
        "Weeks,OK,NOK / 4,9,1 / 8,6,4 / 12,3,7",
        [Counter({(0, 4): 1, (4, inf): 9, (0, 8): 4, (8, inf): 6, (0, 12): 7, (12, inf): 3}), None],
    ),
    ("hours,n,failed / 10,20,1 / 20,30,6 / 30,25,9", [CURRENT_STATUS]),
    (
        "time,tested,failures / 5,10,2 / 9,10,7",
        [Counter({(0, 5): 2, (5, inf): 8, (0, 9): 7, (9, inf): 3})],
    ),
    (
        "No,time / 1,5 / 2,9 / 3,7 / 1,8 / 2,6 / 3,11",
        [failed(5, 9, 7, 8, 6, 11), failed(5, 9, 9, 7, 7, 7, 8, 6, 6, 11, 11, 11)],
    ),
    ("cycles / 3 / 50 / 8 / 50 / 20 / 50", [failed(3, 8, 20) + running(50, 50, 50), ALL_FAILED]),
    (
        "ppm / 0.5 / 0.5 / 0.5 / 0.7 / 1.2 / 2.6 / 4.1",
        [Counter({(0, 0.5): 3}) + failed(0.7, 1.2, 2.6, 4.1)],
    ),
    ("time,n.risk,n.event / 12,5,1 / 30,4,1", []),
    (
        "hours,Comment / 12,PCB / 30,motor / 41, / 45, / 47, / 52, / 58,",
        [failed(12, 30) + running(41, 45, 47, 52, 58), failed(12, 30, 41, 45, 47, 52, 58)],
    ),
    ("hours,Remarks / 12,seal leak / 30,worn / 45,", [PLAIN, PLAIN, failed(12, 30, 45)]),
    ("hours,Finding / 12,leak / 30,crack / 45,fine", [failed(12, 30, 45), failed(12, 30, 45)]),
]


@pytest.mark.parametrize(("text", "outcomes"), HINTS, ids=[text[:45] for text, _ in HINTS])
def test_each_hint_gives_what_it_promises_or_another_question(text, outcomes):
    try:
        message = " ".join(read_text(text).warnings)
    except lifebayes.InputError as error:
        message = str(error)
    assert message
    for hint, expected in zip(hints_in(message), outcomes, strict=True):
        if "by" in hint:
            hint = {"covariates": [hint["by"]]}
        options = {k: [v] if k == "ignore_column" else v for k, v in hint.items()}
        file = io.StringIO(text.replace(" / ", "\n"))
        if expected is None:
            with pytest.raises(lifebayes.InputError):
                read_data(file, ReadOptions(**options))
        else:
            assert units(read_data(file, ReadOptions(**options))) == expected, hint


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "Nf / 123456 / 2000000 / 734120 / 91377 / 2000000 / 1288341",
            "run-outs.*--censored-at 2000000",
        ),
        ("hours,qty / 120,1 / 340,2 / 610,1 / 1000,9", "run-outs"),
        ("RMA,Days to return / R1,12 / R2,30 / R3,45", "in service"),
        (
            "Sold,Claim date / 2024-01-01,2024-03-01 / 2024-02-01,2024-05-01",
            "in service.*--shipments",
        ),
        ("Truck,km / A,120 / A,340 / A,700 / B,90 / B,410 / C,300 / C,350", "repair history"),
        ("System,Age,Event / A,12,1 / B,20,1 / A,31,1 / B,40,0 / A,50,0", "recurrent-event"),
        ("Hours,Failed,Survived / 10,1,19 / 20,6,24 / 30,9,16", "inspected only once"),
        ("Age,N,status / 50,12,F / 61,30,F / 47,20,F / 52,45,S", "taken for the number"),
        ("hours,N,status / 36,95,F / 42,147,F / 30,378,F / 51,61,S", "taken for the number"),
        ("Serial,Hours / A1,12 / A2,30 / A3,45 / A2,30", "line 5.*entered twice"),
        ("Hours,Death / 12, / 30, / 45,", "'Death' is empty"),
        ("Week,Failures / 1,4 / 2,9 / 3,7", "inspections"),
        ("From,To,Failures / 0,10,4 / 10,20,9 / 20,30,7", "last inspection"),
        ("Hours,Failed,Not failed / 10,1,19 / 20,6,24 / 30,9,16", "inspected only once"),
        (
            "Month,Shipped,Jan-25,Feb-25 / Jan-25,100,1,2 / Feb-25,200,,1",
            "period of their shipment",
        ),
    ],
)
def test_data_that_break_an_assumption_give_a_warning(text, words):
    assert re.search(words, " ".join(read_text(text).warnings))


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("Cycles,Units remaining / 0,20 / 100,18 / 200,9 / 300,0", {}, "Add a column 'failed'"),
        ("Hours,Tested,Passed / 100,50,48 / 200,60,55", {}, "Add a column 'failed'"),
        ("Specimen,Cycles / A,120k / B,1.2M", {}, "'120k' is not a number"),
        (ZERO_FILLED, {}, "triangle of zeros.*suggest is 1"),
        (ZERO_FILLED, {"censored_at": 0}, "lines 2, 3, 4.*has not passed"),
        ("Lot,Sold,1,2,3,4 / A,900,5,6,4,7 / B,900,4,7,5,0 / C,900,6,5,0,0", {}, "suggest is 2"),
        ("x,c,tr / 12,0,10 / 30,0,50", {}, "line 2.*before the unit's failure"),
        ("x,c,tr / 12,1,40 / 30,0,50", {}, "line 2.*still running"),
        ("Start,End / 45000,45012 / 45010,", {}, "--start-column 'Start'.*dates"),
        ("Part No Life status / 808 12 1 / 188 30 0", {}, "4 words for 3 columns"),
        ("Load,N / 6.4,264 / 6.2,354 / 5.1,870", {}, "--column 'Load', or --column 'N'"),
        ("a,b / 100,90 / 5,8", {"start_column": "a", "end_column": "b"}, "line 2.*below"),
        ("a,b / 100, / 5,8", {"start_column": "a", "end_column": "b"}, "line 2.*latest reading"),
        ("a,b / 1,2 / 5,8", {"start_column": "a", "left_column": "b"}, "no layout"),
        ("t / 12 / 30", {"censored_at": 40}, "nearest is 30"),
        ("t / 12 / 30", {"censored_at": "soon"}, "must be a number"),
        ("time,n.risk,n.event / 12,5,1 / 30,4,1", {"censored_at": 20}, "before the table's last"),
        ("futime,death,txtime / 50,1,12 / 60,0,30", {"column": "txtime"}, "--status-column"),
        ("entry,exit,time / 2,12,10 / 5,45,40", {"column": "time"}, "not an age"),
        ("Month,Shipped,Feb-25,Mar-25 / Jan-25,2,1,2 / Feb-25,200,,1", {}, "line 2.*more units"),
        (
            "Month,Shipped,Feb-25,Mar-25 / Jan-25,90,1,2 / Mar-25,200,4,1",
            {},
            "line 3.*before shipment",
        ),
        ("Month,Shipped,Feb-25,Mar-25,May-25 / Jan-25,90,1,2,3", {}, "not consecutive"),
        ("id,number,size,age,time / 1,2,3,50,12 / 2,1,5,61,30 / 3,1,4,47,45", {}, "covariate"),
    ],
)
def test_contradictions_are_refused(text, options, words):
    with pytest.raises(lifebayes.InputError, match=words):
        read_text(text, **options)


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("t_crack,crack,t_leak,failed", "t_crack"),
        ("DFS,DFS status,OS,OS status", "DFS"),
        ("Time to relapse,Relapsed,Time to death,Died", "Time to relapse"),
        ("pfs_months,pfs_event,os_months,os_event", "pfs_months"),
    ],
)
def test_each_outcome_has_its_own_status(header, time):
    assert units(read_text(f"{header} / 12,1,50,0 / 30,1,60,1 / 45,0,45,1", column=time)) == PLAIN


def test_a_covariate_after_the_time_is_not_its_status():
    text = "stime,surgery,status,waiting time / 12,0,1,3 / 30,1,1,8 / 45,1,0,5"
    assert units(read_text(text, column="stime")) == PLAIN


def test_the_end_of_a_survival_table():
    dataset = read_text("time,n.risk,n.event / 12,5,1 / 30,4,1", censored_at=45)
    assert (units(dataset), dataset.warnings) == (failed(12, 30) + running(45, 45, 45), ())


def test_a_censoring_scheme_answers_for_the_survivors():
    file = io.StringIO("RMA,days\nR1,12\nR2,30\n")
    dataset = DataOptions(file, ReadOptions(), sampling="type1(45)", on_test=3).load()
    assert (units(dataset), dataset.warnings) == (PLAIN, ())


def test_truncation_by_dates():
    text = (
        "Installed,Failed,Records begin,Records end / 2020-01-01,2020-01-31,2020-01-11,2020-02-10"
    )
    names = {
        "start": "Installed",
        "end": "Failed",
        "entry": "Records begin",
        "right_truncation": "Records end",
    }
    dataset = read_text(text, **{f"{role}_column": name for role, name in names.items()})
    assert units(dataset) == {(30, 30, 10): 1} and list(dataset.observations.right_truncation) == [
        40
    ]


BAD_TIMES = [
    "",
    "DOA",
    "?",
    "n/a",
    "running",
    "failed",
    "unknown",
    "#REF!",
    "12o",
    "see note",
    "about 3 days",
    "lost",
]


def outcome(lines):
    """Return the units that are read, or else the complaint without the place of its row."""
    try:
        return units(read_text(" / ".join(lines)))
    except lifebayes.InputError as error:
        return re.sub(r"data row \d+ \(line \d+\)", "", str(error))


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.lists(st.integers(100, 9999), min_size=6, max_size=9, unique=True),
    st.sampled_from([("1", "0"), ("failed", "running"), ("F", "S"), ("yes", "no")]),
    st.sampled_from(
        ["hours,failed", "unit,hours,status", "status,hours", "No,Life (h),State", "unit,hours"]
    ),
    st.sampled_from([None, "x", "S", *BAD_TIMES]),
    st.sampled_from([[], ["Pump test"], ["Lot,7"]]),
    st.data(),
)
def test_moving_a_row_never_changes_how_a_file_is_read(times, codes, header, bad_time, title, data):
    def line(i, time, status):
        cells = {"unit": f"A{i}", "No": str(i + 1), "hours": time, "Life (h)": time}
        return ",".join(cells.get(name, status) for name in header.split(","))

    rows = [line(i, str(time), codes[i % 3 == 1]) for i, time in enumerate(times)]
    if bad_time is not None:
        rows[3] = line(3, bad_time, data.draw(st.sampled_from([*codes, "running"])))
    expected = outcome([*title, header, *rows])
    assert isinstance(expected, str) == (bad_time is not None)
    for position in (0, 1, len(rows) - 1):
        moved = rows[:3] + rows[4:]
        moved.insert(position, rows[3])
        assert outcome([*title, header, *moved]) == expected


@pytest.mark.parametrize("bad_time", BAD_TIMES[1:])
def test_a_bad_first_time_in_a_list_is_reported(bad_time):
    with pytest.raises(lifebayes.InputError, match="line 2"):
        read_text(f"hours / {bad_time} / 12 / 30 / 45")


@pytest.mark.parametrize("first", ["missing,running", "see note,running", "no data,censored"])
@pytest.mark.parametrize("codes", [(1, 0), ("failed", "running")])
def test_a_bad_first_row_does_not_become_a_header(first, codes):
    with pytest.raises(lifebayes.InputError, match=r"row 1 \(line 1\): the time"):
        read_text(f"{first} / 12,{codes[0]} / 30,{codes[0]} / 45,{codes[1]}")


def test_a_column_that_bounds_every_failure_may_be_right_truncation():
    rows = " / ".join(f"{t},{100 + t % 7}" for t in range(5, 100, 9))
    warnings = read_text(f"Delay,Window / {rows}", column="Delay").warnings
    assert "--right-truncation-column 'Window'" in warnings[0]


def test_chinese_text_that_is_mostly_valid_utf8():
    text = "寿命(小时),状态\n" + "12,失效\n30,失效\n45,删失\n" * 10
    assert read_data(io.BytesIO(text.encode("gbk"))).headings == ["寿命(小时)", "状态"]


RETURNS = "Serial,Ship date,Return date / A1,2024-01-10,2024-01-22 / A2,2024-02-10,2024-03-11"


@pytest.mark.parametrize(
    ("shipments", "survivors"),
    [
        (
            "Date,Quantity / 2024-01-10,50 / 2024-02-10,30 / 2024-02-10,10",
            {(81, inf): 49, (50, inf): 39},
        ),
        ("Month,Shipped / Jan-24,50 / Feb-24,40", {(75, inf): 49, (45, inf): 39}),
        ("Month,Units / 2024-01-01,50 / 2024-02-01,40", {(75, inf): 49, (45, inf): 39}),
        ("Month,Units / 2024-01,50 / 2024-02,40", {(75, inf): 49, (45, inf): 39}),
        ("Serial,Shipped / A1,2024-01-10 / A2,2024-02-10 / A3,2024-02-10", {(50, inf): 1}),
    ],
)
def test_shipments_give_the_units_in_service(shipments, survivors, tmp_path):
    (tmp_path / "s.csv").write_text(shipments.replace(" / ", "\n"))
    dataset = read_text(RETURNS, shipments=tmp_path / "s.csv", as_of=date(2024, 3, 31))
    assert (units(dataset), dataset.warnings) == (failed(12, 30) + Counter(survivors), ())
    assert (dataset.time_unit, dataset.as_of) == ("days", "2024-03-31")


@pytest.mark.parametrize(
    ("shipments", "as_of", "words"),
    [
        ("Date,Quantity / 2024-01-10,50 / 2024-02-10,30", None, "needs --as-of"),
        (
            "Date,Quantity / 2024-01-10,50 / 2024-03-10,30",
            "2024-03-31",
            "line 3.*matches no shipment",
        ),
        (
            "Date,Quantity / 2024-01-10,50 / 2024-02-10,0",
            "2024-03-31",
            "s.csv.*line 3.*than were shipped",
        ),
        ("Date,Quantity / 2024-01-10,5 / 2024-02-10,3 / Total,8", "2024-03-31", "sums up"),
        (
            "Date,Quantity / 2024-01-10,5 / 2024-02-10,3 / 2025-01-01,8",
            "2024-03-31",
            "after --as-of",
        ),
    ],
)
def test_shipments_that_do_not_match_are_refused(shipments, as_of, words, tmp_path):
    (tmp_path / "s.csv").write_text(shipments.replace(" / ", "\n"))
    with pytest.raises(lifebayes.InputError, match=words):
        read_text(RETURNS, shipments=tmp_path / "s.csv", as_of=as_of)


def test_shipments_by_group(tmp_path):
    def read(shipments):
        (tmp_path / "s.csv").write_text(shipments.replace(" / ", "\n"))
        text = "Model,Ship date,Return date\nA,2024-01-10,2024-01-22\nB,2024-01-10,2024-02-09\n"
        options = ReadOptions(
            shipments=tmp_path / "s.csv", as_of="2024-03-31", covariates=["Model"]
        )
        return read_data(io.StringIO(text), options)

    dataset = read("Date,model,Qty / 2024-01-10,B,30 / 2024-01-10,A,50 / 2024-02-10,A,20")
    data = dataset.observations
    assert sorted(zip(dataset.covariate("Model"), data.left, data.count, strict=True)) == [
        ("A", 12, 1),
        ("A", 50, 20),
        ("A", 81, 49),
        ("B", 30, 1),
        ("B", 81, 29),
    ]
    with pytest.raises(lifebayes.InputError, match=r"line 3.*no shipment with the same 'Model'"):
        read("Date,Model,Qty / 2024-01-10,A,50 / 2024-02-10,B,20")
    with pytest.raises(lifebayes.InputError, match="one column with that heading"):
        read("Date,Qty / 2024-01-10,50")


@pytest.mark.slow
def test_returns_and_a_sheet_of_shipments_equal_the_whole_fleet(tmp_path):
    fleet = pd.read_excel(FOLDER / "returns.xlsx")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        fleet.dropna(subset="Return Date").to_excel(book, sheet_name="Returns", index=False)
        fleet["Ship Date"].value_counts().to_excel(book, sheet_name="Sales")
    whole = read_data(FOLDER / "returns.xlsx", ReadOptions(as_of="2025-12-31"))
    options = ReadOptions(as_of="2025-12-31", shipments="Sales", modes="Failure Mode")
    joined = read_data(tmp_path / "a.xlsx", options)
    assert units(joined) == units(whole) and not joined.out_of_service.any()
    assert set(joined.covariate("Failure Mode")) == {"", *fleet["Failure Mode"].dropna()}


def test_units_that_were_removed_are_out_of_service():
    dataset = read_text("t,status / 12,failed / 30,withdrawn / 45,running")
    assert list(dataset.out_of_service) == [False, True, False]


def test_rows_without_a_covariate_are_dropped_on_request():
    def read(**options):
        file = io.StringIO("t,status,kV\n12,1,5\n20,1,\n30,1,6\n33,0,NA\n45,0,7\n")
        return read_data(file, ReadOptions(covariates=["kV"], **options))

    with pytest.raises(lifebayes.InputError, match=r"lines 3, 5.*--drop-missing"):
        read().covariate("kV")
    dataset = read(drop_missing=True)
    assert units(dataset) == PLAIN and list(dataset.covariate("kV")) == [5, 6, 7]
    assert "dropped 2 rows with no value under 'kV'" in dataset.notes


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [("失效时间", "gbk"), ("Χρόνος", "cp1253"), ("Время", "cp1251"), ("時間", "cp932")],
)
def test_a_known_heading_settles_the_encoding(heading, encoding):
    dataset = read_data(io.BytesIO(f"{heading}\n12\n30\n".encode(encoding)))
    assert (dataset.headings, dataset.warnings) == ([heading], ())


@pytest.mark.parametrize(("heading", "encoding"), [("强度", "gbk"), ("Αντοχή", "cp1253")])
def test_a_guessed_encoding_is_reported_and_can_be_given(heading, encoding):
    content = f"{heading}\n12\n30\n".encode(encoding)
    assert "--encoding" in read_data(io.BytesIO(content)).warnings[0]
    dataset = read_data(io.BytesIO(content), ReadOptions(encoding=encoding))
    assert (dataset.headings, dataset.warnings) == ([heading], ())
    for wrong in ("utf-8", "klingon", "hex"):
        with pytest.raises(lifebayes.InputError, match="--encoding"):
            read_data(io.BytesIO(content), ReadOptions(encoding=wrong))


def test_long_durations_under_a_clock_format(tmp_path):
    hours = [6, 30, 1440, 1452, 9000]
    xlsx, xls = openpyxl.Workbook(), xlwt.Workbook()
    sheet = xls.add_sheet("Data")
    xlsx.active.append(["run time"])
    sheet.write(0, 0, "run time")
    for row, value in enumerate(hours, 1):
        xlsx.active.cell(row + 1, 1, value / 24).number_format = "h:mm:ss"
        sheet.write(row, 0, value / 24, xlwt.easyxf(num_format_str="h:mm:ss"))
    for book, name in ((xlsx, "a.xlsx"), (xls, "a.xls")):
        book.save(tmp_path / name)
        assert units(read_data(tmp_path / name)) == failed(*hours)


def test_a_very_wide_table_gets_a_short_refusal():
    rows = [[f"c{j}" for j in range(16_000)], range(16_000), range(1, 16_001)]
    with pytest.raises(lifebayes.InputError, match=r"^[^\n]{,40}16,000 columns[^\n]{,120}$"):
        read_text(" / ".join(",".join(map(str, row)) for row in rows))


def test_series_are_paired_by_their_index():
    frame = pd.DataFrame({"t": [45, 12, 30, 7], "status": [0, 1, 1, 0]})
    times = frame.t[frame.t > 10].sort_values()
    assert load(times, status=frame.status) == load({"t": times, "status": frame.status}) == PLAIN
    with pytest.raises(lifebayes.InputError, match="different indexes"):
        load(times, status=pd.Series([1, 1, 0], index=[5, 6, 7]))


def test_data_from_other_libraries(tmp_path):
    assert load(pd.Series([12, 12, 30]).value_counts()) == failed(12, 12, 30)
    assert load(pd.Series([2, 1, 1], name="x").value_counts().sort_index()) == failed(1, 1, 2)
    assert load(pd.Series([12, 30], name="count")) == failed(12, 30)
    censored = CensoredData([30], left=[12], right=[45], interval=[[5, 9]])
    assert load(censored) == Counter([(30, 30), (0, 12), (45, inf), (5, 9)])
    assert load(CensoredData.right_censored([12, 30, 45], [0, 0, 1])) == PLAIN
    assert load(pl.LazyFrame({"t": [12, 30, 45], "failed": [True, True, False]})) == PLAIN
    (tmp_path / "a.csv").write_text("t,status\n12,1\n30,1\n45,0\n")
    for mode in ("r", "rb"):
        with open(tmp_path / "a.csv", mode) as file:
            assert load(file) == PLAIN
            with pytest.raises(lifebayes.InputError, match=r"a\.csv.*seek"):
                load(file)


def test_a_pyarrow_table():
    pyarrow = pytest.importorskip("pyarrow")
    columns = {"t": [12, 30, 45], "status": ["failed", "failed", "running"]}
    assert load(pyarrow.table(columns)) == load(pyarrow.record_batch(columns)) == PLAIN


def test_masked_durations():
    hours = np.array([12, 30, 45], "timedelta64[h]").astype("timedelta64[ns]")
    assert load(np.ma.array(hours)) == failed(12, 30, 45)
    with pytest.raises(lifebayes.InputError, match=r"row 2.*missing"):
        load(np.ma.array(hours, mask=[0, 1, 0]))
