"""What a Bayes fit reports beside its estimates: diagnostics, modes, criteria and covariance."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lifebayes.bayes.bayes_rule import APPROXIMATIONS, METHODS, BayesResults, bayes_estimates
from lifebayes.bayes.information_criteria import information_criteria, moments
from lifebayes.bayes.losses.catalogue import loss
from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Method, Posterior
from lifebayes.bayes.posterior.draws import MIN_ESS
from lifebayes.bayes.posterior.mcmc import MAX_R_HAT
from lifebayes.bayes.sampler_settings import SamplerSettings, without_settings
from lifebayes.distributions.targets import target
from lifebayes.inference.results import finite_or_none
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.nonsmooth import nonsmooth_parameters

# A mode is reported if it holds this share of the mass. A smaller one can still move a mean by a
# posterior standard deviation or so, but only if it lies very far away.
_MIN_REPORTED_SHARE = 0.005
_MAX_LISTED_MODES = 3  # A message describes only the largest modes.


def draws_by_name(spec: FitSpec, results: BayesResults) -> dict[str, Array] | None:
    """Return the MCMC draws (chains, length) of each free parameter, if there are any."""
    if "draws" not in results.diagnostics:
        return None
    model = spec.posterior.model
    values = model.values(results.diagnostics["draws"])
    return {name: np.array(values[name][0]) for name in model.names}


def sampler_diagnostics(spec: FitSpec, results: BayesResults) -> dict[str, Any]:
    """Return a sampler's settings and diagnostics, or the weights of a discrete-gamma prior."""
    found = results.diagnostics
    if joint := spec.prior.discrete:
        shown = {key: list(getattr(joint, key)) for key in ("values", "shapes", "rates")}
        return shown | {"posterior_weights": list(map(finite_or_none, found["weights"][0]))}
    diagnostics: dict[str, Any] = {
        key: finite_or_none(found[key][0]) for key in ("r_hat", "ess") if key in found
    }
    if "n_draws" in found:
        diagnostics["draws"] = int(found["n_draws"][0])
    if "draws" in found:
        diagnostics["chains"], diagnostics["draws"] = found["draws"].shape[-2:]
        diagnostics |= {key: int(found[key][0]) for key in ("burn_in", "thin")}
        diagnostics["sampler"] = str(found["sampler"][0])
        diagnostics["acceptance_rate"] = float(found["acceptance"][0])
        diagnostics["by_parameter"] = {
            name: {key: finite_or_none(found[f"each_{key}"][j, 0]) for key in ("r_hat", "ess")}
            for j, name in enumerate(spec.model.names)
        }
    if "converged" in found:
        diagnostics["converged"] = bool(found["converged"][0])
    return diagnostics


def sampler_notes(diagnostics: dict[str, Any]) -> list[str]:
    """Return the sentence that states how the posterior was sampled."""
    if "chains" in diagnostics:
        chains = "1 chain" if diagnostics["chains"] == 1 else f"{diagnostics['chains']} chains"
        return [
            f"{diagnostics['sampler']}: "
            f"{chains} of {diagnostics['draws']:,} draws, burn-in {diagnostics['burn_in']:,}, "
            f"thinning {diagnostics['thin']}, acceptance rate {diagnostics['acceptance_rate']:.2f}."
        ]
    if diagnostics.get("ess"):
        return [
            f"{diagnostics['draws']:,} importance draws, effective sample size "
            f"{diagnostics['ess']:.0f}."
        ]
    return []


def short_chain_warnings(method: str, diagnostics: dict[str, Any]) -> list[str]:
    """Return a warning if estimates are given from draws that miss the limits."""
    if diagnostics.get("converged", True) or not SamplerSettings.of(method).given:
        return []
    ess, r_hat = diagnostics["ess"] or 0, diagnostics.get("r_hat")
    found = f"The effective sample size is {ess:.0f} (it should be at least {MIN_ESS})"
    if r_hat:
        found += f", and R-hat is {r_hat:.3f} (it should be below {MAX_R_HAT})"
    elif ess >= MIN_ESS:
        found = f"The effective sample size, {ess:.0f}, is only a small share of the draws"
    return [
        f"There are too few draws to trust these estimates. {found}. Increase draws, or use "
        f"{without_settings(method)} without settings."
    ]


@ignore_fp_errors
def reported_modes(spec: FitSpec) -> list[dict[str, Any]]:
    """Return the parameters and the approximate mass of each mode, if there are several."""
    if spec.prior.discrete or not spec.model.free or nonsmooth_parameters(spec.model):
        return []
    posterior = spec.posterior
    modes = posterior.local_modes
    count = int((modes.shares[0] >= _MIN_REPORTED_SHARE).sum())
    if count < 2 or not posterior.modes.best.converged[0]:
        return []
    values = posterior.model.values(modes.centres.transpose(2, 0, 1))
    return [
        {
            "parameters": {name: float(values[name][0, k]) for name in spec.model.names},
            "share": float(modes.shares[0, k]),
        }
        for k in range(count)
    ]


def mode_remarks(
    method: str, modes: Sequence[dict[str, Any]], converged: bool, remedy: str
) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings about a posterior that has these modes."""
    if not modes:
        return [], []
    listed = "; ".join(
        f"about {mode['share']:.0%} near "
        + ", ".join(f"{name} = {value:.3g}" for name, value in mode["parameters"].items())
        for mode in modes[:_MAX_LISTED_MODES]
    )
    found = f"The posterior has {len(modes)} modes: {listed}."
    if method in APPROXIMATIONS:
        return [], [f"{found} {method} uses only one of them. Use --method {remedy}."]
    if not converged:
        return [], [f"{found} It could not be verified that the draws give each its right weight."]
    return [f"{found} The estimates average over them, and may lie between them."], []


def _approximate_covariance(posterior: Posterior, method: str) -> Array:
    """Combine an approximation's own variances with the correlations at the posterior mode."""

    def without_tail_test(
        own: Posterior, compute: Method, request: ExpectationRequest
    ) -> tuple[ExpectationResult, Array]:
        return compute(own, request), np.zeros(1, dtype=bool)

    model, mode = posterior.model, posterior.modes.best
    parameters = [target(model.family, name) for name in model.names]
    found = bayes_estimates(
        posterior, METHODS[method], parameters, [loss("self")], None, without_tail_test
    ).estimates.values()
    variances = np.array([np.where(one.usable, np.asarray(one.risk), np.nan)[0] for one in found])
    jacobian = np.array([model.derivatives(p.symbol, mode.point, 1)[1][:, 0] for p in model.free])
    at_mode = jacobian @ covariance(mode.hessian)[..., 0] @ jacobian.T
    factors = np.sqrt(variances / np.diag(at_mode))
    return np.asarray(at_mode * np.outer(factors, factors))


@ignore_fp_errors
def posterior_covariance(
    spec: FitSpec, method: str, results: BayesResults
) -> list[list[float]] | None:
    """Return the covariance matrix of the free parameters, or None if a variance is not finite."""
    if not results.has_variances:
        return None
    if results.nodes:
        matrix = moments(results.nodes, spec.model.names)[1]
    elif method in APPROXIMATIONS and spec.posterior.modes.best.converged[0]:
        matrix = _approximate_covariance(spec.posterior, method)
    else:
        return None
    return matrix.tolist() if np.isfinite(matrix).all() else None


def criteria(spec: FitSpec, results: BayesResults) -> dict[str, float | None] | None:
    """Return DIC and WAIC with their effective numbers of parameters, if the method has points.

    DIC is evaluated at the posterior mean, and so is missing if that is not finite.
    """
    if results.nodes is None:
        return None
    found = information_criteria(spec.posterior, results.nodes)
    has_dic = results.has_means and np.isfinite(found.dic)
    return {
        "dic": float(found.dic) if has_dic else None,
        "p_dic": float(found.p_dic) if has_dic else None,
        "waic": finite_or_none(found.waic),
        "p_waic": finite_or_none(found.p_waic),
    }
