"""Judge whether a column with an uninformative heading could be a status or a frequency count.

Its values alone, such as two distinct words or small whole numbers, make that only possible, since
a supplier's name or a cavity number looks the same. It is likely if the heading, the words or the
pattern of the times also suggest it. A possible role gives a warning, and a likely one an error.
"""

from enum import IntEnum

import numpy as np

from lifebayes.io.data.columns import MAX_GROUPS, Column
from lifebayes.io.vocabulary import NOTHING, CensoringType, cell_says, is_status_like, parse_status
from lifebayes.numerics.arrays import Array

_MAX_MEDIAN_COUNT = 20  # Under an uninformative heading, larger numbers are measurements.
_MAX_MISSING_SHARE = 0.1  # With more empty cells than this, an empty cell has a meaning.
_MIN_DAMAGE_SHARE = 0.2  # Notes that report damage for this share of the units are a status.
_MAX_MODE_WORDS = 4  # The name of a failure mode is a short phrase.


class Confidence(IntEnum):
    """How well the evidence supports a role for a column."""

    NONE = 0
    POSSIBLE = 1  # This gives a warning.
    LIKELY = 2  # This stops the fit with a question.


def _possible_if(condition: object) -> Confidence:
    return Confidence.POSSIBLE if condition else Confidence.NONE


def _mentions_damage(word: str) -> bool:
    return cell_says("damage", word)


def _has_opposite_words(column: Column) -> bool:
    """Return whether a column has two words that differ in what they say about failure."""
    if len(column.levels) != 2 or "" in column.levels:
        return False
    short, long = sorted(column.levels, key=len)
    if long in (f"no {short}", f"not {short}"):
        return True
    meanings = {parse_status(word) if len(word) > 1 else None for word in (short, long)}
    decisive = {CensoringType.FAILED}
    if not column.hints("group", "note"):  # A group may be called active, and a note may say ok.
        decisive.add(CensoringType.RIGHT)
    return len(meanings) > 1 and bool(meanings & decisive)


def _marks_end_of_test(column: Column, times: Array) -> bool:
    """Return whether most rows with one value share the largest time, as when a test is stopped."""
    which = column.coded[1]
    at_end = np.bincount(which[times == times.max()])
    value = at_end.argmax()
    # One other row at that time may be the failure that stopped the test.
    return bool(at_end[value] >= max(3, at_end.sum() - 1, np.count_nonzero(which == value) / 2))


def _may_name_a_mode(note: str) -> bool:
    is_short = len(note.split()) <= _MAX_MODE_WORDS
    return note not in NOTHING and is_short and not cell_says("administrative", note)


def _notes_as_status(column: Column, times: Array) -> Confidence:
    """Judge a column of notes, which may say how each unit failed and be blank for survivors."""
    if not column.levels & NOTHING:
        if len(column.levels) == 2 and column.has_groups:
            return Confidence.LIKELY if _marks_end_of_test(column, times) else Confidence.POSSIBLE
        return Confidence.NONE
    written, damaged = (
        column.share(lambda word: word not in NOTHING),
        column.share(_mentions_damage),
    )
    if not written:
        return Confidence.NONE
    if damaged >= max(written / 2, _MIN_DAMAGE_SHARE) or _marks_end_of_test(column, times):
        return Confidence.LIKELY
    modes = column.share(_may_name_a_mode)
    is_repeated = modes * len(column.cells) > 1.5  # One such note in a long table is a remark.
    has_modes = modes >= written / 2 and (is_repeated or modes >= _MAX_MISSING_SHARE)
    return _possible_if(damaged or has_modes or written >= 1 / 3)


def _heading_suggests_status(column: Column) -> bool:
    if column.hints("fail", "mode", "outcome", "status", "ended") and column.levels & NOTHING:
        return True
    if column.hints("mode") and column.hints("ended"):  # A reason for removal may be no failure.
        return True
    names_failed_part = column.hints("part") and column.kind == "text" and column.has_groups
    return names_failed_part and "" in column.levels


def _words_as_status(column: Column, times: Array) -> Confidence:
    """Judge a column with a few distinct words, under a heading that says nothing."""
    levels = column.levels
    is_pair = len(levels) == 2 < len(column.cells) and not column.hints("mode")
    are_names = all(len(word) <= 1 or word[-1].isdigit() for word in levels)  # such as A and B
    names_survivors = CensoringType.RIGHT in map(parse_status, levels - {"right"})
    signs = (
        column.share(NOTHING.__contains__) >= _MAX_MISSING_SHARE,
        is_pair and (column.words == "code" or sum(map(_mentions_damage, levels)) == 1),
        names_survivors and not are_names,
        _marks_end_of_test(column, times),
    )
    return Confidence.LIKELY if any(signs) else _possible_if(is_pair or levels & NOTHING)


def as_status(column: Column, times: Array) -> Confidence:
    """Judge whether a column says which units failed, given that no other column does."""
    levels, is_text = column.levels, column.kind == "text"
    if levels == {"left", "right"}:  # These are more often sides than types of censoring.
        return _possible_if(not column.hints("group"))
    if is_text and (any(cell_says("survival", w) for w in levels) or _has_opposite_words(column)):
        return Confidence.LIKELY
    if len(levels) < 2 or column.is_index or column.hints("serial"):
        return Confidence.NONE
    if column.hints("note") and not column.hints("fail", "mode"):
        return _notes_as_status(column, times)
    if _heading_suggests_status(column):
        return Confidence.LIKELY
    if column.hints("group", "label") or column.kind not in ("text", "number"):
        return Confidence.NONE
    if is_status_like(levels) or (column.hints("outcome") and len(levels) <= MAX_GROUPS):
        return Confidence.LIKELY
    if not is_text:
        return Confidence.NONE
    judge = _notes_as_status if len(levels) > MAX_GROUPS else _words_as_status
    return judge(column, times)


def _values_as_count(column: Column, left: Array, right: Array) -> Confidence:
    """Judge small whole numbers. Counts vary from row to row, whereas groups come in runs."""
    values, rows = column.known, len(column.cells)
    levels, runs = len(np.unique(values)), 1 + np.count_nonzero(np.diff(values))
    has_tied_times = len(np.unique(np.c_[left, right], axis=0)) <= 0.9 * rows
    if runs == levels <= rows / 3 or has_tied_times:  # Counting would have merged tied times.
        return Confidence.NONE
    is_plural = column.words.endswith("s") and not column.words.endswith(
        ("ss", "us", "is", "series")
    )
    if column.hints("label") or column.is_serial or not column.name:
        if levels == rows:
            return _possible_if(is_plural and rows <= MAX_GROUPS and values.max() > rows)
        if not is_plural:
            return _possible_if(not column.numbers_within_batches)
    # A frequency table is in time order, with its survivors among or after the failures.
    is_sorted = all((np.diff(left[part]) >= 0).all() for part in (right < np.inf, right == np.inf))
    is_uneven = 2 * levels > rows or np.mean(values == 1) > 1.5 / levels
    if (is_plural and (is_uneven or values.min() == 1)) or (is_sorted and is_uneven):
        return Confidence.LIKELY
    return Confidence.POSSIBLE


def as_count(column: Column, left: Array, right: Array) -> Confidence:
    """Judge whether a column counts the units in each row, whose lifetimes have these bounds."""
    if column.is_index or column.hints("serial", "note"):
        return Confidence.NONE
    values = column.known
    if not (column.is_whole and column.is_full and 0 < values.min() < values.max()):
        return Confidence.NONE
    if column.hints("number") or column.words.endswith(("batch size", "lot size", "group size")):
        is_label = column.hints("ordinal", "label") or column.is_serial
        return Confidence.NONE if is_label else Confidence.LIKELY
    if column.hints("tested"):  # A "sample size" may also be a dimension of the specimen.
        return Confidence.POSSIBLE
    is_small = np.median(values) <= _MAX_MEDIAN_COUNT or values.min() <= 2
    if not is_small or column.hints("group", "mode", "time", "weight") or "(" in column.name:
        return Confidence.NONE
    return _values_as_count(column, left, right)
