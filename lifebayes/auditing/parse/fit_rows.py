"""Group the numbers of a table of fits by model, and identify the quantity that each one is."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from lifebayes.auditing.cells import PrintedCell
from lifebayes.auditing.fits.bayes_estimates import check_bayes_estimates
from lifebayes.auditing.fits.fitted import FittedModel
from lifebayes.auditing.fits.parameterizations import Parameterization
from lifebayes.auditing.fits.printed_priors import applicable_priors, changed_parameters
from lifebayes.auditing.fits.quantities import LIKELIHOODS, QUANTITY_NAMES, formula
from lifebayes.auditing.fits.rows import FitRow
from lifebayes.auditing.parse import fit_headings
from lifebayes.auditing.parse.fit_headings import ERROR, ESTIMATE, QUANTITIES, quantity
from lifebayes.auditing.parse.fit_table import PrintedFitValue
from lifebayes.auditing.parse.glossary import Glossary, UnknownWords, is_parameter_symbol, key
from lifebayes.auditing.parse.symbols import MAX_MATCHED_PARAMETERS, PrintedEstimates, match_symbols
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import FUNCTIONALS, Target, target
from lifebayes.errors import InputError, excerpt, in_file, pluralize
from lifebayes.inference.methods import BAYES, CLASSICAL
from lifebayes.inference.specification import Progress
from lifebayes.samples.check_support import SupportViolation, restrict_to_support
from lifebayes.samples.observations import Observations

# Every model is refitted, and every pair of rows is compared, so more would take very long.
MAX_FITS = 200

# CAIC is taken as the consistent AIC only if the printed number is this close to it.
_CAIC_TOLERANCE = 0.1

# Headings that name the role of a parameter. A family may have another name for that parameter.
_PARAMETER_ROLES = ("shape", "scale", "rate", "location", "threshold")

_QUANTITY_CHOICES = (
    f"A quantity is a parameter, se(parameter), or one of {', '.join((*QUANTITIES, *FUNCTIONALS))}."
)
_DISTRIBUTION_CHOICES = "A distribution is one that 'lifebayes list' shows, or a YAML file."
_METHOD_CHOICES = (
    f"A method is one of {', '.join((*CLASSICAL, *BAYES))}, or a loss such as linex(1)."
)


def _is_same_merged_cell(item: PrintedFitValue, earlier: PrintedFitValue) -> bool:
    """Whether a statistic is repeated only because its cell spans the rows of several estimates."""
    return quantity(item.name) is not None and replace(item, place=earlier.place) == earlier


def _group_by_fit(items: Sequence[PrintedFitValue]) -> list[list[PrintedFitValue]]:
    """Group the items into fits. A quantity that is repeated for a model starts a new fit."""
    fits: list[list[PrintedFitValue]] = []
    latest: dict[tuple[str, str], list[PrintedFitValue]] = {}
    for item in items:
        model = (item.distribution, item.method)
        fit = latest.get(model)
        if fit and any(_is_same_merged_cell(item, earlier) for earlier in fit):
            continue
        if fit is None or any((one.name, one.error) == (item.name, item.error) for one in fit):
            fit = []
            fits.append(fit)
        latest[model] = fit
        fit.append(item)
    if len(fits) > MAX_FITS:
        raise InputError(
            f"it holds {pluralize(len(fits), 'fit')}. Audit up to {MAX_FITS} at a time."
        )
    return fits


def _target(fitted: FittedModel, text: str) -> Target | None:
    """Return the estimand that a heading names, such as `mean` or `1/scale`, or else None."""
    family = fitted.model.family
    if is_parameter_symbol(text) or quantity(text):
        return None
    try:
        estimand = target(family, text)
    except InputError:
        return None
    return None if estimand.prediction or estimand.name in family.names else estimand


@dataclass(frozen=True)
class _PrintedFit:
    """The printed numbers of one fit, and the model that they are taken to belong to.

    `names` gives our name for each printed name that is recognised. `symbols` gives the estimate
    under each of the paper's own symbols. `unknown` holds the items that are neither.
    """

    fitted: FittedModel
    items: Sequence[PrintedFitValue]
    names: Mapping[str, str]
    symbols: Mapping[str, float]
    unknown: Sequence[PrintedFitValue]

    @property
    def estimates(self) -> PrintedEstimates:
        values = {
            self.names[item.name]: item.printed.value
            for item in self.items
            if item.name in self.names and not item.error
        }
        named = {name: values[name] for name in self.fitted.model.names if name in values}
        logliks = (values[name] / factor for name, factor in LIKELIHOODS.items() if name in values)
        return PrintedEstimates(self.fitted, named, self.symbols, next(logliks, math.nan))


@dataclass
class FitRows:
    """Builds a `FitRow` for each model in a table.

    While it does so, it fills `shown` with the columns that audit.csv repeats for each cell, and
    `notes` with how the table was read. `priors` is None unless the user gave a prior or a loss.
    Bayes estimates are computed here, because their values show how the rows are to be read.
    """

    data: Observations
    glossary: Glossary
    folder: Path
    progress: Progress
    priors: Mapping[str, str] | None = None
    losses: Sequence[Loss] = ()
    shown: dict[PrintedCell, Mapping[str, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _unknown: UnknownWords = field(default_factory=UnknownWords)

    def _model(self, item: PrintedFitValue) -> Model | None:
        try:
            return fit_headings.model(self.glossary(item.distribution), self.folder)
        except InputError as error:
            if "unknown distribution" not in str(error):
                raise
        if usual := fit_headings.USUAL_ABBREVIATIONS.get(key(self.glossary(item.distribution))):
            return fit_headings.model(usual, self.folder)  # `_check_abbreviation` confirms it.
        problem = f"unknown distribution {excerpt(item.distribution)}."
        self._unknown.add(item.distribution, item.place[0], problem, _DISTRIBUTION_CHOICES)
        return None

    def _estimator(self, item: PrintedFitValue) -> tuple[str, Loss | None] | None:
        """Return an item's method and loss. If there is a prior, the default method is Bayes."""
        text = self.glossary(item.method) or ("mle" if self.priors is None else "bayes")
        estimator = fit_headings.estimator(text, self.losses)
        if estimator is None:
            problem = f"unknown method {excerpt(text)}."
            self._unknown.add(item.method, item.place[0], problem, _METHOD_CHOICES)
        return estimator

    def _fitted(self, model: Model, method: str, loss: Loss | None) -> FittedModel:
        """Apply a model and a method to the data."""
        data = restrict_to_support(self.data, model.family)
        if isinstance(data, SupportViolation):
            raise InputError(f"the data do not suit {model.family.name}: {data.cause}")
        fitted = FittedModel(data, model, method, self.progress)
        if method in BAYES and self.priors is not None:
            if loss is None:
                raise InputError(
                    "it does not say which of the losses was used. Name the loss beside the "
                    "method, as in 'Bayes linex(1)', or give one --loss."
                )
            fitted = replace(fitted, loss=loss)
        if reason := fitted.why_not_applicable:
            raise InputError(reason)
        return fitted

    def _meaning(self, item: PrintedFitValue) -> str:
        """Apply --map to an item's name. A meaning for one distribution alone comes first."""
        for_model = self.glossary.meanings.get(key(item.distribution + item.name))
        return for_model or self.glossary(item.name)

    def _identify(self, fitted: FittedModel, items: Sequence[PrintedFitValue]) -> _PrintedFit:
        """Find the parameter, statistic or estimand that each printed name stands for."""
        parameters = {key(name): name for name in fitted.model.family.names}
        roles = {item.name: key(self._meaning(item)) for item in items}
        roles = {name: role for name, role in roles.items() if role in _PARAMETER_ROLES}
        is_location_scale = set(roles.values()) == {"location", "scale"}
        if is_location_scale and set(fitted.model.names) == {"shape", "scale"}:
            del parameters["scale"]  # The printed scale is that of log time, and not ours.
        names, others = {}, {}
        for item in items:
            text = self._meaning(item)
            statistic = quantity(text) if quantity(text) not in (ESTIMATE, ERROR) else None
            name = parameters.get(key(text).replace("hat", "")) or statistic
            if name:
                names[item.name] = name
            elif estimand := _target(fitted, text):
                names[item.name] = estimand.name
            elif item.name not in others or not item.error:
                others[item.name] = item
        n_unnamed = sum(name not in names.values() for name in fitted.model.names)
        symbols = {
            text: item.printed.value
            for text, item in others.items()
            if (is_parameter_symbol(text) or text in roles) and not item.error
        }
        if not len(symbols) <= n_unnamed <= MAX_MATCHED_PARAMETERS:
            symbols = {}
        unknown = [item for text, item in others.items() if text not in symbols]
        return _PrintedFit(fitted, items, names, symbols, unknown)

    def _read(self, items: Sequence[PrintedFitValue]) -> _PrintedFit | None:
        """Interpret the words of one fit. Unknown words are collected, and give None."""
        with in_file(f"row {items[0].place[0]}"):
            model, estimator = self._model(items[0]), self._estimator(items[0])
            if model is None:
                self._check_without_model(items)
                return None
            fit = self._identify(self._fitted(model, *(estimator or ("mle", None))), items)
        for item in fit.unknown:
            problem = f"unknown quantity of {model.family.name} {excerpt(item.name)}."
            parameters = f"The parameters of {model.family.name} are {', '.join(model.names)}."
            self._unknown.add(item.name, item.place[0], problem, _QUANTITY_CHOICES, parameters)
        return fit

    def _check_without_model(self, items: Sequence[PrintedFitValue]) -> None:
        """Collect the names that would be unknown whatever the distribution is."""
        for item in items:
            text = self._meaning(item)
            may_be_known = key(text) in _PARAMETER_ROLES or "(" in text
            if not (may_be_known or quantity(text) or is_parameter_symbol(text)):
                problem = f"unknown quantity {excerpt(item.name)}."
                self._unknown.add(item.name, item.place[0], problem, _QUANTITY_CHOICES)

    def _rows(self, fits: Sequence[_PrintedFit]) -> tuple[list[FitRow], list[str]]:
        """Build the rows of fits that share a distribution and symbols, with notes on those."""
        if not fits[0].symbols:
            return [_row(fit, fit.names) for fit in fits], []
        matched = match_symbols([fit.estimates for fit in fits])
        rows = [_row(fit, {**fit.names, **matched}) for fit in fits]
        origin = None if rows[0].fitted.loss else rows[0].origin
        form = origin.parameterization if origin else Parameterization()
        changed = changed_parameters(rows[0].fitted.model, form)
        pairs = ", ".join(
            f"{symbol} as a function of {name}" if name in changed else f"{symbol} as {name}"
            for symbol, name in matched.items()
        )
        note = (
            f"For {fits[0].items[0].distribution} we read {pairs}, by the log-likelihood that "
            "they give."
        )
        if form.finding:
            note += f" {form.finding.text}"
        return rows, [note]

    def _rows_by_best_meaning(self, fits: Sequence[_PrintedFit]) -> list[FitRow]:
        """Build the rows of one distribution, under the meaning of its name that they fit.

        Another meaning is taken only if it makes every row an optimum, and ours makes none.
        """
        rows, notes = self._rows(fits)
        first = fits[0].fitted
        if first.method in CLASSICAL and all(row.printed and not row.origin for row in rows):
            for model in fit_headings.other_meanings(first.model):
                others = [self._identify(replace(f.fitted, model=model), f.items) for f in fits]
                if any(other.unknown for other in others):
                    continue
                other_rows, other_notes = self._rows(others)
                if all(row.origin and row.origin.optimum == row.best for row in other_rows):
                    note = (
                        f"{fits[0].items[0].distribution} is taken as {model.family.name}, whose "
                        f"optimum the row gives, and not as {first.model.family.name}."
                    )
                    rows, notes = other_rows, [note, *other_notes]
                    break
        self.notes += notes
        return rows

    def _check_bayes_rows(self, groups: Sequence[Sequence[FitRow]]) -> None:
        """Check the Bayes estimates in each group of rows that share a model and its symbols.

        A prior that applies to no row is refused, because its name is probably misspelt.
        """
        if self.priors is None:
            return
        priors = {self.glossary(words): text for words, text in self.priors.items()}
        checks = []
        choices: dict[str, None] = {}
        for rows in groups:
            if bayes := [row for row in rows if row.fitted.loss]:
                model, symbols = bayes[0].fitted.model, bayes[0].symbols
                classical = [row for row in rows if row.fitted.method in CLASSICAL]
                checks.append((bayes, classical, applicable_priors(priors, model, symbols)))
                choices |= dict.fromkeys((*model.names, *symbols))
        if not checks:
            raise InputError(
                "--prior and --loss apply to Bayes estimates, and the table has none. Leave them "
                "out, or give --map method=bayes."
            )
        for words in priors:
            if not any(words in applicable for _, _, applicable in checks):
                raise InputError(
                    f"--prior {excerpt(words)} names no parameter of its Bayes fits. Choose from: "
                    f"{', '.join(choices)}."
                )
        notes = [note for check in checks for note in check_bayes_estimates(*check)]
        self.notes += dict.fromkeys(notes)

    def _check_abbreviation(self, fits: Sequence[_PrintedFit], rows: Sequence[FitRow]) -> None:
        """Refuse an abbreviation such as GE, unless a row is an optimum under its usual meaning."""
        item, family = fits[0].items[0], fits[0].fitted.model.family.name
        if key(self.glossary(item.distribution)) not in fit_headings.USUAL_ABBREVIATIONS:
            return
        if any(row.printed and row.origin for row in rows):
            self.notes.append(f"{item.distribution} is taken as {family}, whose optimum it gives.")
        else:
            problem = (
                f"unknown distribution {excerpt(item.distribution)}. It often means {family}, but "
                "the row's numbers do not confirm that."
            )
            self._unknown.add(item.distribution, item.place[0], problem, _DISTRIBUTION_CHOICES)

    def of(self, items: Sequence[PrintedFitValue]) -> list[FitRow]:
        """Return a row for each fit, and fill `shown`, both in the order of the printed table."""
        fits = [fit for group in _group_by_fit(items) if (fit := self._read(group))]
        self._unknown.raise_if_any()
        alike = defaultdict(list)
        for fit in fits:
            alike[
                fit.items[0].distribution, *sorted(fit.symbols), *sorted(fit.estimates.named)
            ].append(fit)
        groups = [self._rows_by_best_meaning(group) for group in alike.values()]
        built: list[tuple[_PrintedFit, FitRow]] = []
        for group, group_rows in zip(alike.values(), groups, strict=True):
            self._check_abbreviation(group, group_rows)
            built += zip(group, group_rows, strict=True)
        self._unknown.raise_if_any()
        self._check_bayes_rows(groups)
        built.sort(key=lambda pair: pair[0].items[0].place)
        rows = [row for _, row in built]
        has_losses = any(row.fitted.loss for row in rows)
        for fit, row in built:
            for item, cell in zip(fit.items, row.cells.values(), strict=True):
                if has_losses:
                    loss = row.fitted.loss.name if row.fitted.loss else ""
                    cell.labels = {**cell.labels, "loss": loss}
                self.shown[cell] = item.record or {**cell.labels, "printed": item.printed.text}
        self.shown = {cell: self.shown[cell] for cell in sorted(self.shown, key=lambda c: c.place)}
        return rows


def _row(fit: _PrintedFit, names: Mapping[str, str]) -> FitRow:
    """Build the row of one fit, given our name for each of its printed names."""
    fitted, distribution = fit.fitted, fit.items[0].distribution
    cells: dict[str, PrintedCell] = {}
    for item in fit.items:
        name = names[item.name]
        if name == "caic" and not _is_consistent_aic(fitted, item):
            name = "aicc"
        name = f"se({name})" if item.error else name
        if name in cells or (item.error and name[3:-1] not in fitted.model.family.names):
            raise InputError(
                f"row {item.place[0]}: {name} of {distribution} appears twice, or does not exist. "
                "Leave it out."
            )
        labels = {"distribution": distribution, "method": fitted.method, "quantity": name}
        cells[name] = PrintedCell(labels, item.printed, place=item.place, estimator=item.method)
        if item.name in fit.symbols and not item.name.startswith("parameter"):
            cells[name].symbol = item.name
        if name in QUANTITY_NAMES and item.name != "p_value":
            cells[name].heading = item.name
        cells[name].given = name in fitted.model.fixed
    label = distribution if fitted.method == "mle" else f"{distribution} by {fitted.method}"
    targets = [estimand for name in cells if (estimand := _target(fitted, name))]
    symbols = {
        cell.symbol: name
        for name, cell in cells.items()
        if cell.symbol and name in fitted.model.names
    }
    return FitRow(label, fitted, cells, targets=targets, symbols=symbols)


def _is_consistent_aic(fitted: FittedModel, item: PrintedFitValue) -> bool:
    """Return whether a printed CAIC is Bozdogan's consistent AIC, and not the corrected AIC.

    Papers use the name for both, and most often for the latter.
    """
    if fitted.best is None:
        return False
    statistics = fitted.statistics(fitted.best)
    corrected, consistent = (
        abs(formula(name)(statistics) - item.printed.value) for name in ("aicc", "caic")
    )
    return consistent < min(corrected, _CAIC_TOLERANCE)
