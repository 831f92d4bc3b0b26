"""Group the numbers of a table of fits by model, and identify the quantity that each one is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from pathlib import Path

from lifebayes.auditing.cells import PrintedCell
from lifebayes.auditing.fits.fitted import FittedModel
from lifebayes.auditing.fits.quantities import formula
from lifebayes.auditing.fits.rows import FitRow
from lifebayes.auditing.parse import fit_headings
from lifebayes.auditing.parse.fit_headings import ERROR, ESTIMATE, QUANTITIES, quantity
from lifebayes.auditing.parse.fit_table import PrintedFitValue
from lifebayes.auditing.parse.glossary import Glossary, is_parameter_symbol, key, remedy
from lifebayes.distributions.targets import FUNCTIONALS, Target, target
from lifebayes.errors import InputError, in_file, pluralize, unknown_name_error
from lifebayes.inference.specification import Progress
from lifebayes.samples.check_support import SupportViolation, restrict_to_support
from lifebayes.samples.observations import Observations

# Every model is refitted, and every pair of rows is compared, so more would take very long.
MAX_FITS = 200

# Matching a paper's symbols to parameters tries every permutation, of which 7 have 5,040.
_MAX_MATCHED_PARAMETERS = 7

# Added to the log distance of a reciprocal, so that a direct match wins a tie.
_RECIPROCAL_PENALTY = 0.01

# CAIC is taken as the consistent AIC only if the printed number is this close to it.
_CAIC_TOLERANCE = 0.1


def _group_by_fit(items: Sequence[PrintedFitValue]) -> list[list[PrintedFitValue]]:
    """Group the items into fits. A quantity that is repeated for a model starts a new fit."""
    fits: list[list[PrintedFitValue]] = []
    latest: dict[tuple[str, str], list[PrintedFitValue]] = {}
    for item in items:
        model = (item.distribution, item.method)
        own = latest.get(model)
        if own is None or any((one.name, one.error) == (item.name, item.error) for one in own):
            own = []
            fits.append(own)
        latest[model] = own
        own.append(item)
    if len(fits) > MAX_FITS:
        raise InputError(
            f"it holds {pluralize(len(fits), 'fit')}. Audit up to {MAX_FITS} at a time."
        )
    return fits


def _match_symbols(
    fitted: FittedModel, values: Mapping[str, float], free: Sequence[str]
) -> dict[str, str]:
    """Match a paper's own symbols to the free parameters, by the sizes of the estimates.

    The matching minimises the total log distance of each printed value from our estimate or from
    its reciprocal.
    """
    best = fitted.best or fitted.limit or dict.fromkeys(free, 1.0)

    def gap(symbol: str, name: str) -> float:
        printed, own = (math.log(abs(value) + 1e-300) for value in (values[symbol], best[name]))
        return min(abs(printed - own), abs(printed + own) + _RECIPROCAL_PENALTY)

    orders = permutations(free, len(values))
    return dict(zip(values, min(orders, key=lambda o: sum(map(gap, values, o))), strict=True))


def _target(fitted: FittedModel, text: str) -> Target | None:
    """Return the estimand that a heading names, such as `mean` or `1/scale`, or else None."""
    family = fitted.model.family
    if is_parameter_symbol(text) or quantity(text):
        return None
    try:
        found = target(family, text)
    except InputError:
        return None
    return None if found.prediction or found.name in family.names else found


@dataclass
class FitRows:
    """Builds a `FitRow` for each model in a table.

    While it does so, it fills `shown` with the columns that audit.csv repeats for each cell, and
    `notes` with how the table was read.
    """

    data: Observations
    glossary: Glossary
    folder: Path
    progress: Progress
    shown: dict[PrintedCell, Mapping[str, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def _fitted(self, first: PrintedFitValue) -> FittedModel:
        """Return the model and the method that an item names, applied to the data."""
        try:
            model = fit_headings.model(self.glossary(first.distribution), self.folder)
        except InputError as error:
            if "unknown distribution" not in str(error):
                raise
            cause = str(error).partition(" Choose from")[0]
            hint = remedy(first.distribution, "weibull")
            raise InputError(f"{cause} {hint}. A YAML file may define it.") from None
        method = fit_headings.method(self.glossary(first.method) or "mle")
        data = restrict_to_support(self.data, model.family)
        if isinstance(data, SupportViolation):
            raise InputError(f"the data do not suit {model.family.name}: {data.cause}")
        fitted = FittedModel(data, model, method, self.progress)
        if reason := fitted.why_not_applicable:
            raise InputError(reason)
        return fitted

    def _names(self, fitted: FittedModel, items: Sequence[PrintedFitValue]) -> dict[str, str]:
        """Map each printed name to the parameter, statistic or estimand that it stands for."""
        parameters = {key(name): name for name in fitted.model.family.names}
        names, symbols = {}, {}
        for item in items:
            own = self.glossary.meanings.get(key(item.distribution + item.name))
            text = own or self.glossary(item.name)
            statistic = quantity(text) if quantity(text) not in (ESTIMATE, ERROR) else None
            name = parameters.get(key(text).replace("hat", "")) or statistic
            if name:
                names[item.name] = name
            elif estimand := _target(fitted, text):
                names[item.name] = estimand.name
            elif item.name not in symbols or not item.error:
                symbols[item.name] = item
        free = [name for name in fitted.model.names if name not in names.values()]
        for k, (text, item) in enumerate(symbols.items()):
            if (
                item.record
                or item.error
                or not is_parameter_symbol(text)
                or k >= len(free)
                or len(free) > _MAX_MATCHED_PARAMETERS
            ):
                known = [*fitted.model.names, "se(parameter)", *QUANTITIES, *FUNCTIONALS]
                cause = unknown_name_error(f"quantity of {fitted.model.family.name}", text, known)
                raise InputError(f"row {item.place[0]}: {cause} {remedy(text, known[0])}.")
        if symbols:
            own_names = _match_symbols(
                fitted, {t: i.printed.value for t, i in symbols.items()}, free
            )
            pairs = ", ".join(f"{text} as {name}" for text, name in own_names.items())
            self.notes.append(f"For {items[0].distribution} we read {pairs}, by their values.")
            names |= own_names
        return names

    def _row(self, items: Sequence[PrintedFitValue]) -> FitRow:
        first = items[0]
        with in_file(f"row {first.place[0]}"):
            fitted = self._fitted(first)
        names, cells = self._names(fitted, items), {}
        for item in items:
            name = names[item.name]
            if name == "caic" and not _is_consistent_aic(fitted, item):
                name = "aicc"
            name = f"se({name})" if item.error else name
            if name in cells or (item.error and name[3:-1] not in fitted.model.family.names):
                raise InputError(
                    f"row {item.place[0]}: {name} of {first.distribution} appears twice, or does "
                    "not exist. Leave it out."
                )
            labels = {"distribution": first.distribution, "method": fitted.method, "quantity": name}
            cells[name] = cell = PrintedCell(labels, item.printed, place=item.place)
            cell.given = name in fitted.model.fixed
            self.shown[cell] = item.record or labels | {"printed": item.printed.text}
        label = first.distribution
        if fitted.method != "mle":
            label += f" by {fitted.method}"
        targets = [estimand for name in cells if (estimand := _target(fitted, name))]
        return FitRow(label, fitted, cells, targets=targets)

    def of(self, items: Sequence[PrintedFitValue]) -> list[FitRow]:
        """Return a row for each fit, and put `shown` in the order of the printed table."""
        rows = [self._row(own) for own in _group_by_fit(items)]
        self.shown = {cell: self.shown[cell] for cell in sorted(self.shown, key=lambda c: c.place)}
        return rows


def _is_consistent_aic(fitted: FittedModel, item: PrintedFitValue) -> bool:
    """Return whether a printed CAIC is Bozdogan's consistent AIC, and not the corrected AIC. Papers
    use the name for both, and most often for the latter.
    """
    if fitted.best is None:
        return False
    found = fitted.statistics(fitted.best)
    corrected, consistent = (abs(formula(n)(found) - item.printed.value) for n in ("aicc", "caic"))
    return consistent < min(corrected, _CAIC_TOLERANCE)
