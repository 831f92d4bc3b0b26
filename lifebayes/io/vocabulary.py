"""The words that suggest a column's role in its heading, and the words for a censoring status.

No such list is complete, so a heading only proposes a role. The values of the column decide.
"""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache


def _any(*words: str) -> str:
    """A pattern for any of some patterns. Spaces set them apart, and _ is a space within one."""
    return f"(?:{'|'.join(' '.join(words).split())})"


def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.replace("_", " "))


def _has(*words: str) -> str:
    return rf"\b{_any(*words)}\b"


def _is(*words: str) -> str:
    return f"^{_any(*words)}$"


_SHORT_UNITS = "h s min"  # which mean something else among the words of a heading
_UNITS = (
    r"hrs? hours? days? weeks? wks? months? years? yrs? mins minutes? secs? seconds? k?cycles? "
    r"miles km kilomet\w+ revs revolutions stunden tage zyklen heures jours horas dias"
)
_TIME = _any(
    _UNITS,
    r"\w*times? lives life lifespan mt[bt]f t[bt]f durations? ages? mileage odometer distance",
    r"period intervals? \w*zeit(en)? \w*dauer temps duree tiempo tempo event_at timeline",
)
_FILLER = f"({_TIME}|{_any('[thx] bound limit value of class inspection failure')})"
_LOWER = _any("left lower low lo start begin beginning from min minimum after von tstart lb")
_UPPER = _any("right upper high hi end stop finish until max maximum before bis tstop ub")
_NOT = "(not|non|un|without|never|keine?|sans|sin)_?"
_FAIL = _any(
    r"fail\w* events? deaths? dead died observed broken? breakdowns? returns? returned",
    "fracture[sd]? rupture[sd] breaks ttf",
    r"crash\w* claims? ausf[ae]ll\w* ausgefallen defaill\w+ fall[oa]s? fustat",
    "uncensored not_censored",
)
_NEGATION = f"{_NOT}{_FAIL} (failure|event|fault)_free no_(failure|event)$"
_NUMBER = _any("n number no num nr nb total")
_THINGS = _any("units items parts specimens samples cases pieces pcs occurrences")
_PEOPLE = _any("observations obs components devices patients subjects individuals")

# Each pattern is searched for in the heading's words, which single spaces join.
_HINTS = {
    "lifetime": _is(
        "times? t life_?times? life failure_times? time_to_failure ttf duration survival_time",
        "futime t?stop",
    ),
    "time": rf"\b{_TIME}\b|^[txh]( [ijk]| [0-9]+)?$",
    "lower": f"^({_FILLER} )*{_LOWER}( {_FILLER}| end)*$|{_is('x_?l l l_?time')}",
    "upper": f"^(({_FILLER} )*{_UPPER}|to)( {_FILLER}| end)*$|^{_TIME} to$|"
    + _is("[tx]_?[ru] r u time_2 [ru]_?time"),
    "last seen": r"\b(last|prev\w*|prior) (known )?"
    + _any("insp seen good ok pass intact check alive working survived visit readout"),
    "entry": _has(r"entry enter\w* entrance entrants trunc\w* enrol\w* tstart") + "|^tl$",
    "begun": _has(
        r"start\w* begin\w* from install\w* commission\w* in manufactur\w* built sold sale",
        r"ship\w* purchase\w* birth born entry on deploy\w* fitted einbau\w* diagnos\w*",
    ),
    "ended": _has(
        r"end\w* stop\w* finish\w* to until remov\w* replace\w* retire\w* exit off out last",
        r"repair\w* scrap\w* decommission\w*",
    ),
    "date": _has("dates? datum fecha timestamp year"),
    "fail": rf"\b(?<!not )(?<!non )(?!event at){_FAIL}\b|{_is('d(_[ijk])? delta f e')}",
    "survive": "(?<!not )"
    + _has(
        r"censored censorings susp\w* withdraw\w* surviv(ors?|ed|ing) alive running run_?outs?",
        r"lost remaining working intact zensiert\w* removed removals censuree?s?",
        f"{_NEGATION} ok pass(ed)? active drop_?outs? dropped taken_off",
    ),
    "below": r"\bleft\b|\b(below|less than|lod|loq|nondetects?|non detects?)\b",
    # Data sets use these in both senses.
    "censor": f"{_has('cens censors? censoring cnsr survival_status')}|^c( [ijk])?$",
    "status": f"{_has('status state zustand statut estado')}|{_is('f_s f_or_s delta')}",
    "outcome": _has("results? outcomes? flag indicator disposition ergebnis verdict befund fate")
    + f"|{_is('ind findings? termination test_end end_of_test')}",
    "mode": _has("modes? causes? mechanism reason defect fault (failure|event|damage)_(type|code)"),
    "at risk": _has("at_?risk n_risk risk_set entering exposed on_test beg_total") + "|^n [ijk]$",
    "count": _has("counts? freq frequency frequencies quantity qty cnt tally multiplicity")
    + f"|{_is('anzahl haufigkeit cantidad frecuencia nombre effectif')}"
    + f"|{_is('number_in_(state|(sub)?group) how_many')}"
    + f"|^{_NUMBER} (of )?({_THINGS}|{_PEOPLE})$",
    "number": rf"^({_NUMBER}|{_THINGS}|{_any('reps replicates repeats amount')})\b",
    "ordinal": _is("no nr number num"),
    "weight": _is(r"((case|freq\w*)_)?(weights?|wt|w)"),
    "cumulative": _has(r"cum\w* to_date so_far running_total"),
    "share": _has("percent percentage pct fraction proportion share probability rate"),
    "tested": _has("tested inspected examined sample_size population"),
    "inspection": _has(r"inspect\w* found readout"),
    "exclude": _has("exclude excluded omit ignore invalid valid include use"),
    "logarithm": r"^(log|ln|lg)\b",
    "serial": _has("id serial sn s_n vin uuid barcode seriennummer"),
    "label": _has(
        "index row rownames unnamed obs rank order name label tag ref key record unit part item",
        "specimen sample patient subject asset device component rig test case i",
        r"\w+_(no|nr|number)",
    ),
    "part": _is("(sub_?)?(component|part|assembly)"),
    "note": _has(r"notes? comments? remarks? description memo details bemerkung\w* kommentar"),
    "group": _has(
        r"groups? batch lot supplier vendor manufacturer temp\w* stress volt\w* kv load level",
        "humidity treatment trt rx arm sex gender site plant line type model design material",
        "strata dose side region location shift operator technician machine version age year",
        "size grade stage tester inspector colou?r country position bench channel chamber oven",
        "fixture lab station customer brand maker factory variant firmware alloy coating",
        "lubricant additive cavity slot socket wafer",
    ),
}
_PATTERNS = {hint: _compiled(pattern) for hint, pattern in _HINTS.items()}
_NEGATED = _compiled(_has(_NEGATION))
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")


def plain_words(text: object) -> str:
    """Words without case, accents or punctuation: "nFailed_2" is "n failed 2"."""
    text = (
        re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text))
        .replace("#", " number ")
        .replace("%", " percent ")
    )
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", text.lower().replace("\u03b4", "delta")))


def plain_name(heading: object) -> str:
    """A heading's words, without a unit in brackets: "Time (h)" is time."""
    return plain_words(_BRACKETS.sub(" ", str(heading)))


def is_time_unit(text: str) -> bool:
    return bool(re.fullmatch(_any(_UNITS, _SHORT_UNITS), text.strip().lower()))


@lru_cache(maxsize=4096)
def hints(heading: str) -> frozenset[str]:
    name = plain_name(heading)
    found = {hint for hint, pattern in _PATTERNS.items() if pattern.search(name)}
    for unit in _BRACKETS.findall(heading):
        if is_time_unit(unit):
            found.add("time")
        elif plain_words(unit) in ("n", "no", "number", "count", "qty", "pcs", "units"):
            found.add("number")
        elif "%" in unit:
            found.add("share")
        elif parse_status(word := plain_words(unit)) == CensoringType.RIGHT and len(word) > 1:
            found.add("survive")  # "Status (OK)", but not degrees C
        elif name.startswith(("freq", "weight")):
            found -= {"count", "weight", "fail", "survive"}  # a measurement, as in "Weight (g)"
    if _NEGATED.search(name):  # "No failure", but not "No. failed"
        found -= {"fail", "number"}
    if "at risk" in found:
        found -= {"number", "count"}
    if "time" in found and not name.startswith(("count", "qty", "freq")):
        found -= {"count"}  # "Cycle count"
    return frozenset(found - {"label", "number"} if "time" in found else found)


def names_a_role(heading: str) -> bool:
    """Whether a cell is plainly a heading: a short one, with a word that we know."""
    known = hints(heading) - {"group", "begun", "ended", "label", "part", "note"}
    name = plain_name(heading)
    return (bool(known) and len(name.split()) < 5) or name in (
        "index",
        "row",
        "unit",
        "obs",
        "rank",
    )


class CensoringType(IntEnum):
    """What a status value says about the failure time of a unit."""

    WITHIN_BOUNDS = 0  # no status is given, so the row's time or bounds alone decide
    FAILED = 1  # it failed, at the row's time or between its bounds
    EXACT = 2  # its failure time was observed exactly
    RIGHT = 3  # right-censored: it was still running
    LEFT = 4  # left-censored: it had already failed
    INTERVAL = 5  # interval-censored


_STATUS_WORDS = {
    CensoringType.RIGHT: _any(
        r">=? \u2265 s c rc right right_cens\w* cens censored",
        r"zensiert censure censurado susp\w* ok okay good",
        "(still_)?(running|alive|working|operating|operational|active|functional|in_(service|use))",
        r"surviv\w+ pass passed run_?out intact intakt withdrawn durchlaufer lauft dnf",
        "discontinued",
        rf"(did_)?(no_|{_NOT})(fail\w*|event|break|broken|fracture\w*)",
    ),
    CensoringType.LEFT: _any(
        r"left left_cens\w* lc <=? \u2264 earlier below(_lo[dq]|_detection.*)? failed_earlier",
        r"(failed_)?before(_(the_)?first_\w+)? already_(failed|broken|dead)",
    ),
    CensoringType.INTERVAL: _any(r"interval interval_cens\w* ic"),
    CensoringType.EXACT: _any("= exact exact_failure uncensored not_censored complete observed"),
    CensoringType.FAILED: _any(
        "f fail failed failure event dead died death deceased broken? fractured? ruptured? burst",
        "broke seized shorted relapsed? cracked",
        "ausfall ausgefallen defekt bruch defaillant panne fall[oa]",
    ),
}
_STATUS_PATTERNS = {censoring: _compiled(pattern) for censoring, pattern in _STATUS_WORDS.items()}
_DAMAGE = (
    _has(
        _FAIL,
        r"\w*(leak|crack|corro[ds]|fatigue|seiz|damage|defect|fault|riss|bruch|verschlei)\w*",
        r"wear\w* worn burn\w* blown burst short(ed|_circuit) open_circuit overheat\w* jam(med)?",
        r"stuck snapped torn pitt\w+ spall\w+ delamin\w+ ero[ds]\w+ rust\w* melted sheared bent",
    )
).replace("_", " ")
SUMMARY = _compiled(
    _any(
        r"(grand_|sub_?)?totals? sum mean average avg median min(imum)? max(imum)? range count",
        r"st(an)?d(ard)?\.?_?dev\w* stdev sd variance mt[bt]f b\d+(_life)? beta eta shape scale",
        r"summe gesamt mittel\w* moyenne spec\w*(_limit)? target limit",
    )
    + ":?"
)
NOTHING = frozenset(("", "0", "none", "*"))  # where a failure mode could stand
YES = frozenset(("1", "true", "t", "yes", "y", "wahr", "vrai", "ja", "oui", "si"))
NO = frozenset(("0", "false", "no", "n", "falsch", "faux", "nein", "non"))


def status_word(cell: object) -> str:
    text = re.sub(r"(?<=\d)[.,]0*$", "", str(cell).strip().lower())
    return text if re.fullmatch(r"[-+]?[\d.]*|\W+|n/a|\\n", text) else plain_words(text)


def parse_status(word: str) -> CensoringType | None:
    return next(
        (censoring for censoring, known in _STATUS_PATTERNS.items() if known.fullmatch(word)), None
    )


def mentions_survival(text: str) -> bool:
    """Whether a note says that its unit had not failed."""
    return bool(
        re.search(r"\b(censored|suspen[ds]|running|run ?out|surviv[eo]|(not|no) fail)", text)
    )


def mentions_damage(text: str) -> bool:
    """Whether a note says what went wrong with its unit."""
    return bool(re.search(_DAMAGE, text))


def legend_in(heading: str) -> dict[str, CensoringType]:
    """The codes of a heading such as "status (0=failed, 1=censored)"."""
    pairs = re.findall(r"(-?\d|\b[a-z])\s*(?:[=:]|\bif\b)\s*([a-z]+)", heading.lower())
    return {
        code: censoring for code, word in pairs if (censoring := parse_status(word)) is not None
    }


def is_status_like(words: set[str]) -> bool:
    """Whether every word could be a status. The coding 1/2 counts, so that it gets asked about."""
    words = words - {""}
    known = all(word in YES | NO or parse_status(word) for word in words)
    return bool(words) and (known or words in ({"1", "2"}, {"-1", "0", "1"}))
