"""The MCMC draws of a fit as a table, for `fit --draws FILE`."""

import csv
import io
from collections.abc import Sequence

import numpy as np

from lifebayes.errors import InputError
from lifebayes.inference.results import Fit


def draws_csv(fits: Sequence[Fit]) -> str:
    """Return the draws as CSV, with the columns chain, draw and one for each free parameter.

    Chains and draws are numbered from 0, as in ArviZ.
    """
    sampled = [fit for fit in fits if fit.draws]
    if not sampled:
        raise InputError("--draws has nothing to save, since no fit by --method mcmc has draws.")
    if len(sampled) > 1:
        raise InputError(
            "--draws saves the chains of one fit. Give one --dist and one mcmc method."
        )
    draws = sampled[0].draws
    columns = [*np.indices(next(iter(draws.values())).shape), *draws.values()]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["chain", "draw", *draws])
    writer.writerows(zip(*(column.ravel().tolist() for column in columns), strict=True))
    return text.getvalue()
