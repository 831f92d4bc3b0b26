"""The words and symbols that a table puts for its dimensions and their values."""

import re
from collections.abc import Sequence

from lifebayes.report.pivot import Key, TableLayout
from lifebayes.report.text import GREEK, Number, StyledText, symbols

SUM = "sum of ranks"

_JOURNAL = {
    "method": {
        "exact": "Bayes",
        "lindley": "Lindley",
        "lindley_diagonal": "Lindley, diagonal",
        "tk": "T-K",
    },
    "measure": {
        "mean": "Mean",
        "bias": "Bias",
        "empirical_se": "SE",
        "posterior_risk": "Risk",
        "coverage": "Coverage",
        "width": "Width",
        "median": "Median",
        "median_bias": "Median bias",
        "median_ae": "Median AE",
        "failed": "Failed",
        "boundary": "Boundary",
    },
    "target": {"reliability": "R", "hazard": "h", "quantile": "Q"},
    "interval": {"wald": "Wald", "hpd": "HPD"},
}
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?")


def label_cell(dimension: str, text: str) -> str:
    return Number(text) if dimension != "prior" and _NUMBER.fullmatch(text) else text


def label_heading(dimension: str, text: str) -> str:
    numeric = isinstance(label_cell(dimension, text), Number)
    return f"{dimension.removeprefix('true_')}={text}" if numeric else text


def _symbol(name: str) -> str:
    """theta is θ, and beta1 is β with its 1 lowered."""
    letter = name.rstrip("0123456789")
    if letter not in GREEK:
        return name
    return symbols(f"$\\{letter}_{{{name[len(letter) :]}}}$") if letter != name else GREEK[name]


def _journal_word(dimension: str, text: str) -> str:
    if text == SUM:
        return "Σ Ranks"
    name, bracket, rest = text.partition("(")
    if name in _JOURNAL.get(dimension, {}):
        return _JOURNAL[dimension][name] + bracket + rest
    if dimension in ("method", "loss", "measure", "model") and name.isidentifier():
        return name.upper() + bracket + rest
    return _symbol(text) if dimension in ("target", "quantity") else text


def title_of(layout: TableLayout, dimension: str) -> Key:
    if dimension in layout.labels:
        return tuple(map(symbols, layout.labels[dimension])) or ("",)
    name = dimension.removeprefix("true_")
    if layout.style == "plain" or len(name) == 1:
        return (name,)
    return (_symbol(name) if name != dimension or name in GREEK else name.capitalize(),)


def _given(layout: TableLayout, dimension: str, text: str) -> Key | None:
    label = layout.labels.get(f"{dimension}={text}", layout.labels.get(text))
    return None if label is None else tuple(map(symbols, label))


def row_label(layout: TableLayout, dimension: str, text: str) -> Key:
    if given := _given(layout, dimension, text):
        return tuple(label_cell(dimension, label) for label in given)
    word = _journal_word(dimension, text) if layout.style == "journal" else text
    return (label_cell(dimension, word),)


def column_label(layout: TableLayout, dimension: str, text: str) -> Key:
    if (given := _given(layout, dimension, text)) is not None:
        return given
    (word,) = row_label(layout, dimension, text)
    if not isinstance(word, Number):
        return (word,)
    return (
        StyledText(
            title_of(layout, dimension)[-1], "=" if layout.style == "plain" else " = ", word
        ),
    )


def listed(labels: Sequence[str], opening: str = "", closing: str = "") -> str:
    parts = [part for label in labels if label for part in (", ", label)]
    return StyledText(opening, *parts[1:], closing)
