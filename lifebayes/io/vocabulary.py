"""Match headings and cells against the words in `vocabulary.toml`, which explains its notation.

No list of words is complete, so a heading only suggests a role. The values of the column decide.
"""

import re
import tomllib
import unicodedata
from enum import IntEnum
from functools import cache, lru_cache
from pathlib import Path

_VOCABULARY = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
_NOTATION = {"*": r"\w*", "(": "(?:", ")": ")?", ")...": ")*", "#": r"\d+"}
_NOTATION_TOKEN = re.compile(r"\)\.\.\.|\{\w+\}|.")
_POSITIONS = {"contains": r"\b{}\b", "starts": r"^{}\b", "ends": r"\b{}$", "equals": "^{}$"}
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")

# These say what a column is about, but are too common in titles to show that a cell is a heading.
_WEAK_HINTS = {"group", "begun", "ended", "label", "part", "note"}
_WEAK_HINTS |= {"system", "warranty", "shipped", "exit", "short status"}
_MAX_HEADING_WORDS = 4


class CensoringType(IntEnum):
    """What a status value says about the failure time of a unit."""

    WITHIN_BOUNDS = 0  # No status is given, so the row's time or bounds alone decide.
    FAILED = 1  # The unit failed, at the row's time or between its bounds.
    EXACT = 2  # The failure time was observed exactly.
    RIGHT = 3  # The unit is right-censored: it was still running.
    LEFT = 4  # The unit is left-censored: it had already failed.
    INTERVAL = 5  # The unit is interval-censored.


def _without_accents(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def _entries(text: str) -> list[str]:
    return [_without_accents(entry.strip()) for entry in text.split(",")]


@cache
def _as_regex(entries: str) -> str:
    """Translate a list of the vocabulary into a regular expression for any of its entries."""

    def translate(token: re.Match[str]) -> str:
        if token[0].startswith("{"):
            return _as_regex(_VOCABULARY["lists"][token[0][1:-1]])
        return _NOTATION.get(token[0], re.escape(token[0]))

    return f"(?:{'|'.join(_NOTATION_TOKEN.sub(translate, entry) for entry in _entries(entries))})"


@cache
def _compiled(position: str, entries: str) -> re.Pattern[str]:
    return re.compile(_POSITIONS[position].format(_as_regex(entries)))


def _matches(rule: dict[str, str], words: str) -> bool:
    """Return whether plain words match one table of the vocabulary."""
    if not any(_compiled(key, rule[key]).search(words) for key in rule if key != "except"):
        return False
    if "except" not in rule:
        return True
    remainder = _compiled("contains", rule["except"]).sub("_", words)
    return any(_compiled(key, rule[key]).search(remainder) for key in rule if key != "except")


def plain_words(text: object) -> str:
    """Return a text without case, accents or punctuation: "nFailed_2" becomes "n failed 2"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text))
    spaced = spaced.replace("#", " number ").replace("%", " percent ")
    lower = re.sub(
        r"(?<![^\W\d_])\u03b4(?![\u03b1-\u03c9])", "delta", _without_accents(spaced).lower()
    )
    return " ".join(re.findall(r"[^\W\d_]+|\d+", lower))


def plain_name(heading: object) -> str:
    """Return the plain words of a heading without any brackets: "Time (h)" becomes "time"."""
    return plain_words(_BRACKETS.sub(" ", str(heading)))


def is_time_unit(text: str) -> bool:
    """Return whether a text is a unit of time or of use, such as "hours", "h" or "km"."""
    return bool(_compiled("equals", "{time_unit}, {short_time_unit}").match(text.strip().lower()))


def time_unit_in(heading: str) -> str | None:
    """Return the unit that a heading names, as "Life (h)" names hours, or None."""
    words = [word for word in plain_words(heading).split() if is_time_unit(word)]
    in_brackets = [text.strip().lower() for text in _BRACKETS.findall(heading)]
    # In "Time H", the letter is more likely the name of a sample than a unit.
    words = [w for w in words if len(w) > 1 or w in in_brackets or w == heading]
    if len(words) != 1:
        return None
    return _VOCABULARY["unit_names"].get(words[0], words[0])


def _hint_in_brackets(text: str) -> str | None:
    """Return what the bracketed part of a heading suggests, as "(h)" suggests a time."""
    words = plain_words(text)
    if is_time_unit(text):
        return "time"
    if words in ("n", "no", "number", "count", "qty", "pcs", "units"):
        return "number"
    if "%" in text:
        return "share"
    # "Status (OK)" flags the survivors, but the C of "Temperature (C)" does not mean censored.
    if len(words) > 1 and parse_status(words) == CensoringType.RIGHT:
        return "survive"
    return None


@lru_cache(maxsize=4096)
def hints(heading: str) -> frozenset[str]:
    """Return the names of the tables under [headings] in the vocabulary that a heading matches."""
    name = plain_name(heading)
    found = {hint for hint, rule in _VOCABULARY["headings"].items() if _matches(rule, name)}
    for text in _BRACKETS.findall(heading):
        if hint := _hint_in_brackets(text):
            found.add(hint)
        elif name.startswith(("freq", "weight")):  # "Weight (g)" is a measurement.
            found -= {"count", "weight", "fail", "survive"}
    if "no failure" in found:
        found -= {"fail", "number"}
    if "at risk" in found:
        found -= {"number", "count"}
    if "time" in found:
        found -= {"label", "number"}
        if not name.startswith(("count", "qty", "freq")):  # "Cycle count" is a time.
            found -= {"count"}
    return frozenset(found)


def names_a_role(cell: str) -> bool:
    """Return whether a cell is clearly a heading: it is short, and has a word for a role."""
    name = plain_name(cell)
    if name in ("index", "row", "unit", "obs", "rank"):
        return True
    return bool(hints(cell) - _WEAK_HINTS) and len(name.split()) <= _MAX_HEADING_WORDS


def outcome_name(heading: str) -> str:
    """Return a heading without its words for a time or a status: "ptime" and "pstat" give "p"."""
    generic = _as_regex("{outcome_affix}")
    return re.sub(rf"\b{generic}|{generic}\b|^[td](?= \d)| ", "", plain_name(heading))


def cell_says(topic: str, text: str) -> bool:
    """Return whether a text matches the table of that name under [cells] in the vocabulary."""
    return _matches(_VOCABULARY["cells"][topic], plain_words(text))


NOTHING = frozenset(("", "0", "none", "*"))  # These stand for "no failure mode".
YES = frozenset(_entries(_VOCABULARY["cells"]["yes"]["equals"]))
NO = frozenset(_entries(_VOCABULARY["cells"]["no"]["equals"]))


def status_word(cell: object) -> str:
    """Return a cell in the form in which statuses are compared: 1.0 is "1", and "OK." is "ok"."""
    text = re.sub(r"(?<=\d)[.,]0*$", "", str(cell).strip().lower())
    return text if re.fullmatch(r"[-+]?[\d.]*|\W+|n/a|\\n", text) else plain_words(text)


@lru_cache(maxsize=4096)
def parse_status(word: str) -> CensoringType | None:
    """Return the censoring type that a `status_word` names, or None if it names none."""
    for name, entries in _VOCABULARY["statuses"].items():
        if _compiled("equals", entries).match(word):
            return CensoringType[name]
    return None


def legend_in(heading: str) -> dict[str, CensoringType]:
    """Return the codes that a heading such as "status (0=failed, 1=censored)" explains."""
    pairs = re.findall(r"(-?\d|\b[a-z])\s*(?:[=:]|\bif\b)\s*([a-z]+)", heading.lower())
    meanings = {code: parse_status(word) for code, word in pairs}
    return {code: meaning for code, meaning in meanings.items() if meaning is not None}


def is_status_like(words: set[str]) -> bool:
    """Return whether every word could be a status. The ambiguous coding 1/2 is included."""
    words = words - {""}
    known = all(word in YES | NO or parse_status(word) for word in words)
    return bool(words) and (known or words in ({"1", "2"}, {"-1", "0", "1"}))
