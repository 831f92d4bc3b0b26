"""Judge whether a column with an uninformative heading could be a status or a frequency count.

Its values alone, such as two distinct words or small whole numbers, make that only possible, since
a supplier's name or a cavity number looks the same. It is likely if the heading, the words or the
pattern of the times also suggest it. A possible role gives a warning, and a likely one an error.
"""

from enum import IntEnum

import numpy as np

from lifebayes.io.data.columns import LEVELS, Column
from lifebayes.io.vocabulary import (
    NOTHING,
    CensoringType,
    is_status_like,
    mentions_damage,
    mentions_survival,
    parse_status,
)
from lifebayes.numerics.arrays import Array

_SMALL = 20  # the median of a likely count


class Confidence(IntEnum):
    NONE = 0
    POSSIBLE = 1  # which gives a warning
    LIKELY = 2  # which stops the fit


def _has_status_words(column: Column) -> bool:
    """Whether it has two words, which differ in what they say of a unit."""
    if len(column.levels) != 2 or "" in column.levels:
        return False
    short, long = sorted(column.levels, key=len)
    censoring = {parse_status(word) if len(word) > 1 else None for word in (short, long)}
    # A group may well be called active, and a note may say ok.
    telling = (
        {CensoringType.FAILED}
        if column.hints("group", "note")
        else {CensoringType.FAILED, CensoringType.RIGHT}
    )
    return long in (f"no {short}", f"not {short}") or (
        len(censoring) > 1 and bool(censoring & telling)
    )


def _outlasts(column: Column, times: Array) -> bool:
    """Whether most rows with one of its values share the last time, as when a test is stopped."""
    which = column.coded[1]
    last = np.bincount(which[times == times.max()])
    own = last.argmax()  # one other row may be the failure that stopped the test
    return bool(last[own] >= max(3, last.sum() - 1, np.count_nonzero(which == own) / 2))


def _note_as_status(column: Column, times: Array) -> Confidence:
    """Notes may say how each unit failed, and nothing of a survivor."""
    if not column.levels & NOTHING:
        pair = len(column.levels) == 2 and column.has_groups
        return Confidence(pair * (1 + _outlasts(column, times)))
    written, damaged = column.share(lambda word: word not in NOTHING), column.share(mentions_damage)
    if written and (damaged >= max(written / 2, 0.2) or _outlasts(column, times)):
        return Confidence.LIKELY
    return Confidence(damaged > 0 or written >= 1 / 3)


def as_status(column: Column, times: Array) -> Confidence:
    """For want of another column that says which units failed."""
    levels, text = column.levels, column.kind == "text"
    if levels == {"left", "right"}:  # more often sides than kinds of censoring
        return Confidence(not column.hints("group"))
    if text and (any(map(mentions_survival, levels)) or _has_status_words(column)):
        return Confidence.LIKELY
    if len(levels) < 2 or column.is_index or column.hints("serial"):
        return Confidence.NONE
    if column.hints("note") and not column.hints("fail", "mode"):
        return _note_as_status(column, times)
    if (
        (column.hints("fail", "mode", "outcome", "status", "ended") and levels & NOTHING)
        or (column.hints("mode") and column.hints("ended"))  # a removal need be no failure
        or (column.hints("part") and text and "" in levels and column.has_groups)  # that failed
    ):
        return Confidence.LIKELY
    if column.hints("group", "label") or not (text or column.kind == "number"):
        return Confidence.NONE
    if is_status_like(levels) or (column.hints("outcome") and len(levels) <= LEVELS):
        return Confidence.LIKELY
    if not text or len(levels) > LEVELS:
        return _note_as_status(column, times) if text else Confidence.NONE
    names = all(len(word) <= 1 or word[-1].isdigit() for word in levels)  # such as A and B
    pair = len(levels) == 2 < len(column.cells) and not column.hints("mode")
    if (
        column.share(NOTHING.__contains__) >= 0.1  # fewer may just be missing
        or (pair and (column.words == "code" or sum(map(mentions_damage, levels)) == 1))
        or (
            not names
            and any(parse_status(word) == CensoringType.RIGHT for word in levels - {"right"})
        )
        or _outlasts(column, times)
    ):
        return Confidence.LIKELY
    return Confidence(pair or bool(levels & NOTHING))


def as_count(column: Column, left: Array, right: Array) -> Confidence:
    """Counts are small, and come with rows that differ. Groups come in runs, or evenly."""
    if column.is_index or column.hints("serial", "note"):
        return Confidence.NONE
    known, rows, words = column.known, len(column.cells), column.words
    if not (column.is_whole and column.is_full and 0 < known.min() < known.max()):
        return Confidence.NONE
    if column.hints("number") or words.endswith(("batch size", "lot size", "group size")):
        return (
            Confidence.NONE
            if column.hints("ordinal", "label") or column.is_serial
            else Confidence.LIKELY
        )
    small = np.median(known) <= _SMALL or known.min() <= 2
    if not small or column.hints("group", "mode", "time", "weight") or "(" in column.name:
        return Confidence.NONE
    levels, runs = len(np.unique(known)), 1 + np.count_nonzero(np.diff(known))
    plural = words.endswith("s") and not words.endswith(("ss", "us", "is", "series"))
    named = column.hints("label") or column.is_serial or not column.name
    if runs == levels <= rows / 3 or (named and levels == rows and not (plural and rows <= LEVELS)):
        return Confidence.NONE
    if len(np.unique(np.c_[left, right], axis=0)) <= 0.9 * rows:
        return Confidence.NONE
    if named and (levels == rows or not plural):
        return Confidence(
            levels < rows or bool(known.max() > rows)
        )  # or the rows' numbers, shuffled
    # A frequency table is in time order, with its survivors among or after the failures.
    ordered = all((np.diff(left[own]) >= 0).all() for own in (right < np.inf, right == np.inf))
    uneven = 2 * levels > rows or np.mean(known == 1) > 1.5 / levels
    return Confidence(1 + bool((plural and (uneven or known.min() == 1)) or (ordered and uneven)))
