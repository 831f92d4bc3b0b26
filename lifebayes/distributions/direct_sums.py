"""Sums over a discrete distribution with a light tail, term by term, for large batches.

This is the counterpart of `trapezoid` for counts. Unlike the general method in `integrals`, it
needs no quantiles, which are costly if the CDF is itself a sum. The first terms are added up, and a
result is returned only if it passes two checks:

- The masses of the same terms add up to 1.
- The later terms are negligible, as judged at integers that double up to more than 1e10.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.trapezoid import Integrand
from lifebayes.expr.stages import CACHE_BLOCK_SIZE
from lifebayes.expr.tape import evaluate_all
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors

_N_TERMS = (48, 144, 432)  # the numbers of terms that are tried in turn
_LATER = 2.0 ** np.arange(29)  # the positions of the later terms, as multiples of that number
# The limits of the two checks. The second is relative to the sum of the absolute values.
_MASS_TOLERANCE, _TAIL_TOLERANCE = 1e-10, 1e-13


def _checked_sums(
    family: Family, values: Mapping[str, Array], integrands: Sequence[Integrand], n_terms: int
) -> Array:
    """The sums (integrands, rows) of the first `n_terms` terms, or NaN where a check fails."""
    first, last = family.support.outer_bounds
    later = n_terms * _LATER
    x = first + np.r_[np.arange(n_terms), later]
    formulas = [formula for one in (Integrand(family.logpdf), *integrands) for formula in one]
    results = np.array(evaluate_all(formulas, {**values, "x": np.minimum(x, last)}))
    log_sizes, factors = results[::2], results[1::2]  # the two fields of each `Integrand`
    terms = np.where((log_sizes != -np.inf) & (x <= last), factors * np.exp(log_sizes), 0)
    sums, absolute_sums = terms[..., :n_terms].sum(-1), np.abs(terms[..., :n_terms]).sum(-1)
    # Each later term stands for all those up to the next. Far out a formula may give NaN, which is
    # ignored unless it is the first of them.
    tails = np.abs(terms[..., n_terms:]) * later
    tails = tails[..., 0] + np.nansum(tails[..., 1:], axis=-1)
    accurate = ((tails <= _TAIL_TOLERANCE * absolute_sums) & np.isfinite(sums)).all(0)
    return np.where(accurate & (np.abs(sums[0] - 1) < _MASS_TOLERANCE), sums[1:], np.nan)


@ignore_fp_errors
def direct_sums(
    family: Family, values: Mapping[str, Array], integrands: Sequence[Integrand]
) -> Array:
    """Sum each integrand over the support of a discrete family, which must be bounded below.

    `values` holds a column (rows, 1) for each parameter, in which each row is one distribution.

    The result has shape (integrands, rows). It is NaN for all the integrands of a row if one of
    them fails a check.
    """
    results = np.full((len(integrands), len(next(iter(values.values())))), np.nan)
    for n_terms in _N_TERMS:
        pending = np.flatnonzero(np.isnan(results[0]))
        for part in chunks(len(pending), CACHE_BLOCK_SIZE // n_terms):
            rows = pending[part]
            of_rows = {name: column[rows] for name, column in values.items()}
            results[:, rows] = _checked_sums(family, of_rows, integrands, n_terms)
    return results
