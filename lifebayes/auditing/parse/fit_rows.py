"""From the typed numbers of a table of fits to a row for each fit, with its quantities named."""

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
from lifebayes.auditing.parse.fit_table import Item
from lifebayes.auditing.parse.glossary import Glossary, is_letter, key, remedy
from lifebayes.distributions.targets import FUNCTIONALS, Target, target
from lifebayes.errors import InputError, in_file, pluralize, unknown_name_error
from lifebayes.inference.specification import Progress
from lifebayes.samples.check_support import SupportViolation, restrict_to_support
from lifebayes.samples.observations import Observations

MAX_FITS = 200


def _fits(items: Sequence[Item]) -> list[list[Item]]:
    """A model that prints a quantity a second time begins another fit."""
    fits: list[list[Item]] = []
    latest: dict[tuple[str, str], list[Item]] = {}
    for item in items:
        own = latest.get(model := (item.distribution, item.method))
        if own is None or any((one.name, one.error) == (item.name, item.error) for one in own):
            fits.append(own := [])
        latest[model] = own
        own.append(item)
    if len(fits) > MAX_FITS:
        raise InputError(
            f"it holds {pluralize(len(fits), 'fit')}. Audit up to {MAX_FITS} at a time."
        )
    return fits


def _assigned(
    fitted: FittedModel, values: Mapping[str, float], free: Sequence[str]
) -> dict[str, str]:
    """A paper's own symbols go to the parameters that they, or their reciprocals, are nearest."""
    best = fitted.best or fitted.limit or dict.fromkeys(free, 1.0)

    def gap(symbol: str, name: str) -> float:
        printed, own = (math.log(abs(value) + 1e-300) for value in (values[symbol], best[name]))
        return min(abs(printed - own), abs(printed + own) + 0.01)

    orders = permutations(free, len(values))
    return dict(zip(values, min(orders, key=lambda o: sum(map(gap, values, o))), strict=True))


def _target(fitted: FittedModel, text: str) -> Target | None:
    """A property of the fitted law, or a formula in its parameters."""
    family = fitted.model.family
    if is_letter(text) or quantity(text):
        return None
    try:
        found = target(family, text)
    except InputError:
        return None
    return None if found.forecast or found.name in family.names else found


@dataclass
class FitRows:
    """`shown` holds what audit.csv repeats of each cell, and `notes` how the table was read."""

    data: Observations
    glossary: Glossary
    folder: Path
    progress: Progress
    shown: dict[PrintedCell, Mapping[str, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def _fitted(self, first: Item) -> FittedModel:
        try:
            model = fit_headings.model(self.glossary(first.distribution), self.folder)
        except InputError as error:
            if "unknown distribution" not in str(error):
                raise
            cause = str(error).partition(" Choose from")[0]
            hint = remedy(first.distribution, "weibull")
            raise InputError(f"{cause} {hint}. A YAML file may define it.") from None
        method = fit_headings.method(self.glossary(first.method) or "mle")
        if isinstance(data := restrict_to_support(self.data, model.family), SupportViolation):
            raise InputError(f"the data do not suit {model.family.name}: {data.cause}")
        fitted = FittedModel(data, model, method, self.progress)
        if reason := fitted.objection:
            raise InputError(reason)
        return fitted

    def _names(self, fitted: FittedModel, items: Sequence[Item]) -> dict[str, str]:
        """The parameter or statistic that each typed name stands for."""
        parameters = {key(name): name for name in fitted.model.family.names}
        names, symbols = {}, {}
        for item in items:
            own = self.glossary.meanings.get(key(item.distribution + item.name))
            text = own or self.glossary(item.name)
            statistic = quantity(text) if quantity(text) not in (ESTIMATE, ERROR) else None
            if name := parameters.get(key(text).replace("hat", "")) or statistic:
                names[item.name] = name
            elif aim := _target(fitted, text):
                names[item.name] = aim.name
            elif item.name not in symbols or not item.error:
                symbols[item.name] = item
        free = [name for name in fitted.model.names if name not in names.values()]
        for k, (text, item) in enumerate(symbols.items()):
            if item.typed or item.error or not is_letter(text) or k >= len(free) or len(free) > 7:
                known = [*fitted.model.names, "se(parameter)", *QUANTITIES, *FUNCTIONALS]
                cause = unknown_name_error(f"quantity of {fitted.model.family.name}", text, known)
                raise InputError(f"row {item.place[0]}: {cause} {remedy(text, known[0])}.")
        if symbols:
            own_names = _assigned(fitted, {t: i.printed.value for t, i in symbols.items()}, free)
            pairs = ", ".join(f"{text} as {name}" for text, name in own_names.items())
            self.notes.append(f"For {items[0].distribution} we read {pairs}, by their values.")
            names |= own_names
        return names

    def _row(self, items: Sequence[Item]) -> FitRow:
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
                    f"row {item.place[0]}: {name} of {first.distribution} stands twice, or does "
                    "not exist. Leave it out."
                )
            labels = {"distribution": first.distribution, "method": fitted.method, "quantity": name}
            cells[name] = cell = PrintedCell(labels, item.printed, place=item.place)
            cell.given = name in fitted.model.fixed
            self.shown[cell] = item.typed or labels | {"printed": item.printed.text}
        label = first.distribution + f" by {fitted.method}" * (fitted.method != "mle")
        targets = [aim for name in cells if (aim := _target(fitted, name))]
        return FitRow(label, fitted, cells, targets=targets)

    def of(self, items: Sequence[Item]) -> list[FitRow]:
        rows = [self._row(own) for own in _fits(items)]
        self.shown = {cell: self.shown[cell] for cell in sorted(self.shown, key=lambda c: c.place)}
        return rows


def _is_consistent_aic(fitted: FittedModel, item: Item) -> bool:
    """CAIC is the corrected AIC in most papers, and Bozdogan's consistent one in some."""
    if fitted.best is None:
        return False
    found = fitted.statistics(fitted.best)
    corrected, consistent = (abs(formula(n)(found) - item.printed.value) for n in ("aicc", "caic"))
    return consistent < min(corrected, 0.1)
