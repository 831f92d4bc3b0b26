"""Check the Bayes estimates in a table of fits, under the user's priors and losses.

The rows of one model are checked together, because they share a parameterisation and a prior. We
first decide which parameters are printed and which have the priors. For the cells that then
disagree, we test a reversed LINEX constant, a prior's rate used as its scale, and exchanged losses.
Last we allow for the error of a posterior sample, which the estimates of one quantity must share.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell
from lifebayes.auditing.evidence import check_explanations
from lifebayes.auditing.fits.parameterizations import Parameterization
from lifebayes.auditing.fits.printed_priors import (
    StatedPriors,
    changed_parameters,
    our_parameters,
    parameters_in,
    reparameterised,
    stated_priors,
    usual_forms,
)
from lifebayes.auditing.fits.rows import FitRow
from lifebayes.auditing.studies.explanations import exchange_of
from lifebayes.auditing.studies.reruns import (
    FLIPPED,
    PRIOR_SCALE,
    exchange_rate_and_scale,
    reverse_linex_sign,
)
from lifebayes.auditing.values import Z_LIMIT, Value
from lifebayes.bayes.losses.catalogue import loss
from lifebayes.bayes.priors.prior import Prior, joint_prior
from lifebayes.bayes.sampler_settings import without_settings
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target, parameter_target, target_in_range
from lifebayes.errors import InputError, KeyedError
from lifebayes.expr.graph import wrap
from lifebayes.inference.comparison import fit_one
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import ignore_fp_errors

# Without a classical fit to show the paper's parameterisation, we consider those in which the
# estimates have a log-likelihood within this much of the best, which is two standard errors.
_PLAUSIBLE_LOGLIK_GAP = 2
# These methods estimate the exact posterior from random draws, so `exact` gives their limit.
_SAMPLERS = ("mcmc", "importance")
# Papers seldom state the effective size of their posterior sample. We assume this one, which a
# random-walk Metropolis chain of 10,000 steps reaches for two or three parameters.
_EFFECTIVE_DRAWS = 500

POSTERIOR_SAMPLE = Finding(
    "from_posterior_sample",
    "The Bayes estimate is not exact. We assumed that it comes from a posterior sample with an "
    f"effective size of {_EFFECTIVE_DRAWS}, and it lies within the Monte Carlo error of such a "
    "sample.",
    cause="convention",
)
NOT_ONE_SAMPLE = Finding(
    "not_from_one_posterior_sample",
    "The Bayes estimates of one quantity are each near the exact value, but they cannot all come "
    f"from one posterior sample with an effective size of {_EFFECTIVE_DRAWS}. The error of a "
    "sample moves the estimates under all losses by nearly the same amount, and the printed "
    "differences between the losses are too far from the exact ones.",
)
ASSUMED_SAMPLE_SIZE = (
    "For estimates from a posterior sample, we allowed for the Monte Carlo error of an assumed "
    f"effective sample size of {_EFFECTIVE_DRAWS}."
)
NOT_THE_BAYES_ESTIMATE = Finding(
    "not_the_bayes_estimate", "The number is not the Bayes estimate under this prior and loss."
)
OTHER_STATISTIC = Finding(
    "bayes_statistic_unchecked",
    "For a Bayes fit we check the estimates and their posterior standard deviations. Papers "
    "compute its other statistics in several ways.",
)


NO_ESTIMATE = "no_bayes_estimate"  # The text of this finding says why there is none.


class _Estimate(NamedTuple):
    """The value of one cell, and the same value with the error of a posterior sample.

    If there is no value, both are NaN and `message` says why. `error_about_mean` is the standard
    error of a sample's estimate minus the same sample's mean. It is infinite if it is not known.
    """

    value: Value
    sampled: Value
    message: str = ""
    error_about_mean: float = math.inf


@dataclass(frozen=True)
class _Reading:
    """The parameterisation of the printed estimates, and the priors behind them."""

    printed: Parameterization
    priors: StatedPriors

    def prior(self, model: Model) -> tuple[Model, Prior]:
        """Return the model in the parameters that have the priors, and their joint prior."""
        model = reparameterised(model, self.priors.form)
        try:
            return model, joint_prior(model, self.priors.texts)
        except KeyedError as error:
            raise InputError(f"--prior {error.keys[0]}: {error.cause}") from None

    def targets(self, row: FitRow) -> dict[str, Target]:
        """Return the estimand of each printed quantity, in the parameters that have the priors."""
        model = row.fitted.model
        ours = our_parameters(model, self.priors.form)
        written = self.printed.write({p.name: ours[p.symbol] for p in model.free})  # type: ignore[misc]
        targets = {}
        for name, parameter in parameters_in(model, self.printed).items():
            if {name, f"se({name})"}.isdisjoint(row.cells):
                continue
            if self.printed is self.priors.form:
                targets[name] = parameter_target(parameter)
            else:
                # Under the parameter's own name, the target would be taken for that parameter.
                renamed = replace(parameter, name=f"the printed {name}")
                targets[name] = target_in_range(renamed, wrap(written[name]))
        for one in row.targets:
            value, link = one.value.substitute(ours), one.link.substitute(ours)
            targets[one.name] = replace(one, value=value, link=link)
        return targets


def _error_about_mean(distance: float, sd: float) -> float:
    """Return the Monte Carlo error of a Bayes estimate minus the mean of the same posterior sample.

    `distance` is the exact value of that difference, and `sd` the posterior standard deviation.
    For a normal posterior and a LINEX constant c, the distance is -c sd^2 / 2. By the delta method
    one draw then contributes the variance sd^2 (exp(u) - 1 - u) / u, where u = (c sd)^2. Any other
    smooth loss is treated as the LINEX loss that gives the same distance. The variance is doubled,
    which allows for a posterior with a kurtosis of 5.
    """
    if distance == 0:
        return 0.0
    try:
        u = (2 * distance / sd) ** 2
        return sd * math.sqrt(2 * (math.expm1(u) - u) / u / _EFFECTIVE_DRAWS)
    except ArithmeticError:  # A few draws decide such an estimate.
        return math.inf


def _estimates(row: FitRow, reading: _Reading, loss_name: str = "") -> dict[PrintedCell, _Estimate]:
    """Compute a row's estimates and posterior standard deviations, by default under its loss."""
    fitted, squared_error, targets = row.fitted, loss("self"), reading.targets(row)
    assert fitted.loss is not None
    if not targets:
        return {}
    row_loss = loss(loss_name) if loss_name else fitted.loss
    losses = list({one.name: one for one in (row_loss, squared_error)}.values())
    model, prior = reading.prior(fitted.model)
    spec = FitSpec(fitted.data, model, prior, [*targets.values()], losses, progress=fitted.progress)
    is_sampled = without_settings(fitted.method) in _SAMPLERS
    fit = fit_one(spec, "exact" if is_sampled else fitted.method)

    def estimate_of(value: float | None, sampling_error: float, why: str | None) -> _Estimate:
        if value is None:
            return _Estimate(
                Value(math.nan), Value(math.nan), why or "The posterior gives no value."
            )
        exact, sampled = Value(value), Value(value, 0.0, sampling_error)
        if is_sampled:
            return _Estimate(sampled, sampled)
        may_be_sampled = fitted.method == "exact" and math.isfinite(sampling_error)
        return _Estimate(exact, sampled if may_be_sampled else exact)

    estimates = {}
    for name, estimand in targets.items():
        estimate = fit[estimand.name, row_loss.name]
        mean = fit[estimand.name, squared_error.name]
        # The posterior risk under squared error is the posterior variance.
        sd = None if mean.risk is None else math.sqrt(mean.risk)
        error_of_mean = math.inf if sd is None else sd / math.sqrt(_EFFECTIVE_DRAWS)
        estimates[name] = estimate_of(estimate.estimate, error_of_mean, estimate.message)
        # A posterior quantile, or an estimate that is weighted with the MLE, follows the sample's
        # mean less closely.
        follows_mean = not (row_loss.needs_quantiles or row_loss.balance_weight)
        if follows_mean and sd and estimate.estimate is not None and mean.estimate is not None:
            error = _error_about_mean(estimate.estimate - mean.estimate, sd)
            estimates[name] = estimates[name]._replace(error_about_mean=error)
        # For normal draws the error of the standard deviation is smaller by a factor of sqrt(2),
        # but a posterior with a kurtosis of 5 brings it to the same size.
        estimates[f"se({name})"] = estimate_of(sd, error_of_mean, mean.message)
    return {cell: estimates[name] for name, cell in row.cells.items() if name in estimates}


@ignore_fp_errors
def _printed_forms(rows: Sequence[FitRow], classical: Sequence[FitRow]) -> list[Parameterization]:
    """Return the parameterisations in which the estimates may be printed, the simplest first.

    A classical fit of the same model shows the paper's. Without one, the likelihood decides.
    """
    model = rows[0].fitted.model
    for row in classical:
        if row.origin and row.printed:
            form = row.origin.parameterization
            if form.finding is None or form.finding.cause == "convention":
                return [form]
    forms = usual_forms(model)
    points = [row.printed for row in rows if row.printed]
    logliks = []
    for form in forms:
        values = (rows[0].fitted.loglik(form.read(point)) for point in points)
        logliks.append(max(filter(math.isfinite, values), default=-math.inf))
    if max(logliks) == -math.inf:
        return forms[:1]
    least = max(logliks) - _PLAUSIBLE_LOGLIK_GAP
    return [form for form, loglik in zip(forms, logliks, strict=True) if loglik >= least]


def _readings(
    rows: Sequence[FitRow], classical: Sequence[FitRow], priors: Mapping[str, str]
) -> Iterator[_Reading]:
    """Yield the ways to read the rows and the priors, the most literal first."""
    model = rows[0].fitted.model
    for printed in _printed_forms(rows, classical):
        stated = stated_priors(priors, model, printed, rows[0].symbols)
        if stated is None:
            continue
        yield _Reading(printed, stated)
        if printed.finding and stated.form.finding is None:
            # The user may have used our name for the paper's parameter, as `scale` for a rate.
            yield _Reading(printed, StatedPriors(printed, stated.texts))


def _best_reading(
    rows: Sequence[FitRow], readings: Sequence[_Reading]
) -> tuple[_Reading, dict[PrintedCell, _Estimate]]:
    """Return the first reading that gives every number, or else the first of all, with its values.

    Agreement to the last digit is preferred to agreement within the error of a posterior sample.
    """
    tried = []
    for reading in readings:
        estimates = {c: one for row in rows for c, one in _estimates(row, reading).items()}
        if all(one.value.admits(cell.printed) for cell, one in estimates.items()):
            return reading, estimates
        tried.append((reading, estimates))
    for reading, estimates in tried:
        if all(one.sampled.admits(cell.printed) for cell, one in estimates.items()):
            return reading, estimates
    return tried[0]


def _try_mistake(
    finding: Finding, variants: Sequence[tuple[FitRow, _Reading, str]], tried: int
) -> None:
    """Test one mistake, given each row that it affects with the reading and the loss it implies."""
    cells = [cell for row, _, _ in variants for cell in row.cells.values()]
    if any(cell.unexplained and cell.unpublished is not OTHER_STATISTIC for cell in cells):
        explanations = {
            cell: Explanation(finding, estimate.value)
            for variant in variants
            for cell, estimate in _estimates(*variant).items()
        }
        check_explanations(explanations, tried=tried)


def _try_mistakes(rows: Sequence[FitRow], reading: _Reading) -> None:
    """Test whether the LINEX constants were reversed, or the priors' rates were used as scales.

    The second mistake is tried for all the priors together, and then for each alone.
    """
    n_kinds = 2
    reversed_rows = []
    for row in rows:
        assert row.fitted.loss is not None
        reversed_loss = reverse_linex_sign(row.fitted.loss.name)
        if reversed_loss != row.fitted.loss.name:
            reversed_rows.append((row, reading, reversed_loss))
    _try_mistake(FLIPPED, reversed_rows, n_kinds)

    def try_priors(finding: Finding, mistaken: Mapping[str, str], tried: int) -> None:
        priors = reading.priors._replace(texts={**stated, **mistaken})
        _try_mistake(finding, [(row, replace(reading, priors=priors), "") for row in rows], tried)

    stated = reading.priors.texts
    exchanged = exchange_rate_and_scale(stated)
    affected = [name for name in stated if exchanged[name] != stated[name]]
    if affected:
        try_priors(PRIOR_SCALE, exchanged, n_kinds)
    if len(affected) > 1:
        symbol_of = {name: symbol for symbol, name in rows[0].symbols.items()}
        for name in affected:
            symbol = symbol_of.get(name, name)
            text = f"{PRIOR_SCALE.text} This applies only to the prior of {symbol}."
            finding = replace(PRIOR_SCALE, text=text)
            try_priors(finding, {name: exchanged[name]}, n_kinds * len(affected))


def _pairs_of_losses(
    rows: Sequence[FitRow], estimates: Mapping[PrintedCell, _Estimate]
) -> Iterator[dict[str, tuple[PrintedCell, PrintedCell]]]:
    """For each two rows that differ only in their loss, yield their two cells for each quantity."""
    for first, second in combinations(rows, 2):
        losses = {row.fitted.loss.name for row in (first, second) if row.fitted.loss}
        if first.fitted.method != second.fitted.method or len(losses) < 2:
            continue
        pairs = {
            name: (cell, second.cells[name])
            for name, cell in first.cells.items()
            if cell in estimates and name in second.cells and not name.startswith("se(")
        }
        if pairs:
            yield pairs


def _not_from_one_sample(
    rows: Sequence[FitRow], estimates: Mapping[PrintedCell, _Estimate]
) -> set[PrintedCell]:
    """Return the estimates that a posterior sample could give one at a time, but not together.

    Estimates of one quantity under two losses are strongly correlated, so their difference has a
    much smaller error than either. If one difference is wrong, we cannot tell which estimate is at
    fault, and all the estimates of that quantity by that method are returned.
    """
    possible = {
        cell
        for cell, estimate in estimates.items()
        if estimate.sampled.simulated and estimate.sampled.admits(cell.printed)
    }
    contradicted = set()
    for pairs in _pairs_of_losses(rows, estimates):
        for name, (a, b) in pairs.items():
            if a not in possible or b not in possible:
                continue
            exact = estimates[a].value.value - estimates[b].value.value
            error = math.hypot(estimates[a].error_about_mean, estimates[b].error_about_mean)
            tolerance = Z_LIMIT * error + a.printed.unit + b.printed.unit
            if abs(a.printed.value - b.printed.value - exact) > tolerance:
                contradicted.add((a["method"], name))
    return {
        cell
        for row in rows
        for name, cell in row.cells.items()
        if cell in possible and (cell["method"], name) in contradicted
    }


def _try_exchanged_losses(
    rows: Sequence[FitRow], estimates: Mapping[PrintedCell, _Estimate]
) -> None:
    """Test whether the estimates under two losses were exchanged."""
    exchanges = [list(pairs.values()) for pairs in _pairs_of_losses(rows, estimates)]
    for pairs in exchanges:
        finding = exchange_of("estimates", *(cell.estimator or cell["loss"] for cell in pairs[0]))
        explanations = {}
        for a, b in pairs:
            explanations[a] = Explanation(finding, b.computed)
            explanations[b] = Explanation(finding, a.computed)
        check_explanations(explanations, tried=len(exchanges))


def _notes(row: FitRow, reading: _Reading) -> list[str]:
    """Say which prior was used, and in which parameterisation the estimates were checked."""
    model, name = row.fitted.model, row.fitted.model.family.name
    is_printed_form = reading.priors.form is reading.printed
    label = reading.prior(model)[1].label
    if is_printed_form:
        symbol_of = {parameter: symbol for symbol, parameter in row.symbols.items()}
        priors = (text.partition("=") for text in label.split("; "))
        label = "; ".join(symbol_of.get(on, on) + equals + text for on, equals, text in priors)
    notes = [f"The prior of {name}: {label}."]
    if form := reading.printed.finding:
        subject = "prior and the Bayes estimates" if is_printed_form else "Bayes estimates"
        notes.append(f"The {subject} of {name} are in the table's parameterisation. {form.text}")
    if not is_printed_form and (form := reading.priors.form.finding):
        changed = " and ".join(changed_parameters(model, reading.priors.form))
        notes[0] += f" It is a prior on {changed} in another form. {form.text}"
    return notes


def check_bayes_estimates(
    rows: Sequence[FitRow], classical: Sequence[FitRow], priors: Mapping[str, str]
) -> list[str]:
    """Gather the evidence on the Bayes rows of one model, and return notes on how they were read.

    `classical` holds the other rows of that model, and `priors` the user's priors that apply to it.
    """
    model = rows[0].fitted.model
    readings = list(_readings(rows, classical, priors))
    if not readings:
        raise InputError(
            f"--prior: {' and '.join(priors)} are not the parameters of {model.family.name} in any "
            f"form that we know. Give one prior for each of {', '.join(model.names)}, or use the "
            "table's own symbols."
        )
    reading, estimates = _best_reading(rows, readings)
    for cell in (cell for row in rows for cell in row.cells.values()):
        if cell not in estimates:
            cell.unpublished = OTHER_STATISTIC
        elif estimates[cell].message:
            cell.unpublished = Finding(NO_ESTIMATE, estimates[cell].message)
        else:
            cell.computed = estimates[cell].value
    contradictory = _not_from_one_sample(rows, estimates)
    for cell in contradictory:
        cell.computed = Value(cell.computed.value)  # No sampling error is allowed for.
    _try_mistakes(rows, reading)
    _try_exchanged_losses(rows, estimates)
    for cell, estimate in estimates.items():
        if cell in contradictory:
            cell.remark = cell.remark or NOT_ONE_SAMPLE
        elif cell.unexplained and estimate.sampled.admits(cell.printed):
            cell.add_explanation(POSTERIOR_SAMPLE, estimate.sampled)
        cell.remark = cell.remark or NOT_THE_BAYES_ESTIMATE
    notes = _notes(rows[0], reading)
    changed = changed_parameters(model, reading.printed)
    for row in rows:
        # The values are those of the paper's parameters, so they get its ranges and its symbols.
        row.fitted = replace(row.fitted, model=reparameterised(model, reading.printed))
        for name, cell in row.cells.items():
            parameter = name.removeprefix("se(").removesuffix(")")
            if cell.symbol and parameter in changed:
                symbol = cell.symbol if name == parameter else f"se({cell.symbol})"
                cell.labels = {**cell.labels, "quantity": symbol}
    return notes
