"""Check the Bayes estimates in a table of fits, under the user's priors and losses.

The rows of one model are checked together, because they share a parameterisation and a prior. We
first decide which parameters are printed and which have the priors. For the cells that then
disagree, we test a reversed LINEX constant and a prior's rate used as its scale.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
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
from lifebayes.auditing.studies.reruns import (
    FLIPPED,
    PRIOR_SCALE,
    exchange_rate_and_scale,
    reverse_linex_sign,
)
from lifebayes.auditing.values import Value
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
    "The number is not exact, but lies within the Monte Carlo error of a posterior sample with an "
    f"effective size of {_EFFECTIVE_DRAWS}.",
    cause="convention",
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

    If there is no value, both are NaN and `message` says why.
    """

    value: Value
    sampled: Value
    message: str = ""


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


def _try_mistakes(rows: Sequence[FitRow], reading: _Reading) -> None:
    """Test whether the LINEX constants were reversed, or the priors' rates were used as scales."""
    mistakes: dict[Finding, list[tuple[FitRow, _Reading, str]]] = {FLIPPED: [], PRIOR_SCALE: []}
    exchanged = reading.priors._replace(texts=exchange_rate_and_scale(reading.priors.texts))
    for row in rows:
        assert row.fitted.loss is not None
        reversed_loss = reverse_linex_sign(row.fitted.loss.name)
        if reversed_loss != row.fitted.loss.name:
            mistakes[FLIPPED].append((row, reading, reversed_loss))
        if exchanged.texts != reading.priors.texts:
            mistakes[PRIOR_SCALE].append((row, replace(reading, priors=exchanged), ""))
    for finding, variants in mistakes.items():
        cells = [cell for row, _, _ in variants for cell in row.cells.values()]
        if any(cell.unexplained and cell.unpublished is not OTHER_STATISTIC for cell in cells):
            explanations = {
                cell: Explanation(finding, estimate.value)
                for variant in variants
                for cell, estimate in _estimates(*variant).items()
            }
            check_explanations(explanations, tried=len(mistakes))


def _notes(row: FitRow, reading: _Reading) -> list[str]:
    """Say which prior was used, and in which parameterisation the estimates were checked."""
    model, name = row.fitted.model, row.fitted.model.family.name
    notes = [f"The prior of {name}: {reading.prior(model)[1].label}."]
    if form := reading.priors.form.finding:
        changed = " and ".join(changed_parameters(model, reading.priors.form))
        notes[0] += f" It is a prior on {changed} in another form. {form.text}"
    if form := reading.printed.finding:
        notes.append(f"The Bayes estimates of {name} are computed in the table's form. {form.text}")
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
    _try_mistakes(rows, reading)
    for cell, estimate in estimates.items():
        if cell.unexplained and estimate.sampled.admits(cell.printed):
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
