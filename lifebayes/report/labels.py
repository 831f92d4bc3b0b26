"""The words and symbols that a table displays for its dimensions and their values.

The plain style shows names as a config writes them. The journal style shows capitals and Greek
letters. In both, the layout's own `labels` take precedence. A label is a tuple of texts, because a
heading may have several levels and a row label may take several columns.
"""

import re
from collections.abc import Sequence

from lifebayes.estimators.registry import ESTIMATORS
from lifebayes.io.table_layout import Key, TableLayout
from lifebayes.report.text import GREEK, Number, StyledText, naming_parameters, symbols

SUM_OF_RANKS = "sum of ranks"  # the label of a line of totals

# The journal style writes any other method, loss or measure in capitals.
_JOURNAL_LABELS = {
    "method": {
        **{name: estimator.label for name, estimator in ESTIMATORS.items()},
        "exact": "Bayes",
        "lindley": "Lindley",
        "lindley_diagonal": "Lindley, diagonal",
        "tk": "T-K",
        "importance": "Importance sampling",
        "e_bayes": "E-Bayes",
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
        "a_optimality": "A-optimality",
        "d_optimality": "D-optimality",
        "duration": "Duration",
        "failures": "Failures",
    },
    "target": {
        "reliability": "R",
        "hazard": "h",
        "quantile": "Q",
        "mean_residual_life": "MRL",
        "cv": "CV",
        "renyi_entropy": "Rényi entropy",
        **{
            name: name.replace("_", " ").capitalize()
            for name in (
                *("mean", "median", "variance", "entropy", "acceleration_factor", "forecast"),
                *("future", "next_failure", "next_record"),
            )
        },
    },
    "loss": {"general_entropy": "GELF", "al_bayyati": "Al-Bayyati", "k_loss": "K-loss"},
    "interval": {
        "wald": "Wald",
        "wald_plain": "untransformed Wald",
        "bootstrap_t": "bootstrap-t",
        "bca": "BCa",
        "hpd": "HPD",
        "weibayes": "Weibayes",
    },
    "sampling": {"type1": "Type-I", "type2": "Type-II", "hybrid2": "Type-II hybrid"},
}
_NAMING_PARAMETERS = ("target", "quantity")  # the dimensions whose values may be parameters
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?")


def label_cell(dimension: str, text: str) -> str:
    """Mark a label as a `Number` if it is one. The name of a prior is always text."""
    return Number(text) if dimension != "prior" and _NUMBER.fullmatch(text) else text


def label_heading(dimension: str, text: str) -> str:
    """Return a label that can stand alone: a number gets its dimension in front, as in n=20."""
    numeric = isinstance(label_cell(dimension, text), Number)
    return f"{dimension.removeprefix('true_')}={text}" if numeric else text


def parameter_symbol(name: str) -> str:
    """Write a Greek name as its letter, with any trailing digits as a subscript, as in beta_1."""
    letter = name.rstrip("0123456789")
    subscript, letter = name[len(letter) :], letter.removesuffix("_")
    if letter not in GREEK or (name.endswith("_") and not subscript):
        return name
    return symbols(f"$\\{letter}_{{{subscript}}}$") if subscript else GREEK[name]


def journal_label(dimension: str, text: str) -> str:
    """Return a value in the journal style. Its arguments, as in linex(1), stay as they are."""
    if text == SUM_OF_RANKS:
        return "Σ Ranks"
    name, bracket, arguments = text.partition("(")
    if name in _JOURNAL_LABELS.get(dimension, {}):
        return _JOURNAL_LABELS[dimension][name] + bracket + arguments
    if dimension in ("sampling", "interval"):
        return name.replace("_", " ") + bracket + arguments
    if dimension in ("method", "loss", "measure", "model") and name.isidentifier():
        return name.upper().replace("_", " ") + bracket + arguments
    return parameter_symbol(text) if dimension in _NAMING_PARAMETERS else text


def dimension_title(layout: TableLayout, dimension: str) -> Key:
    """Return the heading for a dimension itself, such as "Method" over a column of methods."""
    if dimension in layout.labels:
        return tuple(map(symbols, layout.labels[dimension])) or ("",)
    name = dimension.removeprefix("true_")
    if layout.style == "plain" or len(name) == 1:
        return (naming_parameters(name),)
    is_parameter = name != dimension or name in GREEK
    return (parameter_symbol(name) if is_parameter else name.capitalize(),)


def _custom_label(layout: TableLayout, dimension: str, text: str) -> Key | None:
    label = layout.labels.get(f"{dimension}={text}", layout.labels.get(text))
    return None if label is None else tuple(map(symbols, label))


def row_label(layout: TableLayout, dimension: str, text: str) -> Key:
    """Return the cells that show one value of a dimension at the start of a row."""
    if custom := _custom_label(layout, dimension, text):
        return tuple(label_cell(dimension, label) for label in custom)
    label = journal_label(dimension, text) if layout.style == "journal" else text
    cell = label_cell(dimension, label)
    if dimension in _NAMING_PARAMETERS and not isinstance(cell, Number | StyledText):
        cell = naming_parameters(cell)
    return (cell,)


def column_label(layout: TableLayout, dimension: str, text: str) -> Key:
    """Return the heading levels for one value of a dimension. A number is shown as in n = 20."""
    custom = _custom_label(layout, dimension, text)
    if custom is not None:
        return custom
    (label,) = row_label(layout, dimension, text)
    if not isinstance(label, Number):
        return (label,)
    equals = "=" if layout.style == "plain" else " = "
    return (StyledText(dimension_title(layout, dimension)[-1], equals, label),)


def join_labels(labels: Sequence[str], opening: str = "", closing: str = "") -> str:
    """Join the non-empty labels with commas. Unlike `str.join`, this keeps their styles."""
    parts = [part for label in labels if label for part in (", ", label)]
    return StyledText(opening, *parts[1:], closing)
