"""`lifebayes.fit`."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from lifebayes.api.fit_options import (
    Settings,
    families,
    is_all,
    listed,
    load_data,
    model_parts,
    settings,
)
from lifebayes.bayes import losses
from lifebayes.errors import InputError, excerpt
from lifebayes.fitting.bootstrap import MAX_RESAMPLES
from lifebayes.fitting.comparison import fit_methods, objection, ranked
from lifebayes.fitting.descriptive import describe_data
from lifebayes.fitting.methods import BAYES, INTERVALS, interval_name, method_name, sign_warnings
from lifebayes.fitting.request import Progress, Request, silent
from lifebayes.fitting.results import Fit
from lifebayes.inputs.roles import ReadOptions
from lifebayes.report import fit_tables, fit_text
from lifebayes.report.writers import as_html

Choices = str | Sequence[str] | None


@dataclass(frozen=True, repr=False)
class FitResult:
    """The fits, with the best model first, and how the data were read."""

    n: int
    data: dict[str, Any]
    level: float
    fits: list[Fit]
    warnings: list[str]
    _requests: list[Request] = field(compare=False)  # one for each fit

    def to_dict(self) -> dict[str, Any]:
        fits = [asdict(one) for one in self.fits]
        return {
            "n": self.n,
            "data": self.data,
            "level": self.level,
            "fits": fits,
            "warnings": self.warnings,
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def plot(self, file: str | Path | None = None) -> Any:
        """A matplotlib figure of the fits against the data, also saved if a file is named."""
        from lifebayes.report.fit_plots import fit_figure
        from lifebayes.report.plots import save

        figure = fit_figure(self.fits, self._requests)
        if file is not None:
            save(figure, Path(file))
        return figure

    def __repr__(self) -> str:
        return fit_text.as_text(self.data, self.fits, self.level)

    def _repr_html_(self) -> str:
        return "".join(map(as_html, fit_tables.tables(self.data, self.fits, self.level)))


def _check_numbers(level: object, seed: object, resamples: object) -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(
            f"--level must lie between 0 and 1, not {excerpt(level)}. Write 0.95 for 95%."
        )
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"--seed must be a whole number from 0 up, not {excerpt(seed)}.")
    if resamples is not None and not (
        isinstance(resamples, Integral)
        and (resamples == 0 or 19 <= int(resamples) <= MAX_RESAMPLES)
    ):
        raise InputError(
            f"--resamples must be 0, or 19 to {MAX_RESAMPLES:,}, not {excerpt(resamples)}."
        )


def _warnings(
    requests: Sequence[Request], methods: Sequence[str], bayes_options: bool
) -> list[str]:
    found = [
        f"{kind} intervals come from {' or '.join(INTERVALS[kind])}, which was not asked for."
        for kind in requests[0].intervals
        if not set(INTERVALS[kind]) & set(methods)
    ]
    if set(methods) & set(BAYES):
        found += [text for r in requests for text in sign_warnings(r.prior, r.targets, r.losses)]
    elif bayes_options:
        found.append(
            "--prior and --loss have no effect without a Bayes method. Add --method exact."
        )
    return list(dict.fromkeys(found))


def _run(requests: list[Request], methods: list[str], screening: bool) -> list[tuple[Fit, Request]]:
    """In a screening of the whole catalogue only the best model gets the bootstrap's p-values."""
    pairs = []
    for done, request in enumerate(requests):
        request.progress(request.model.family.name, done, len(requests))
        quick = replace(request, resamples=0) if screening else request
        pairs += [(one, request) for one in fit_methods(quick, methods)]
    fits = ranked([one for one, _ in pairs])
    ranks = {
        id(request): one.rank for one, (_, request) in zip(fits, pairs, strict=True) if one.rank
    }
    order = sorted(range(len(pairs)), key=lambda i: ranks.get(id(pairs[i][1]), len(pairs) + 1))
    fits, owners = [fits[i] for i in order], [pairs[i][1] for i in order]
    if screening and ranks:
        fits = ranked([*fit_methods(owners[0], methods), *fits[len(methods) :]])
    return list(zip(fits, owners, strict=True))


def fit(
    data: Any,
    dist: Any,
    *,
    method: Choices = "mle",
    prior: Settings = None,
    loss: Choices = None,
    target: Choices = None,
    fix: Settings = None,
    records: str | None = None,
    interval: Choices = None,
    level: float = 0.95,
    resamples: int | None = None,
    seed: int = 0,
    plot: str | Path | None = None,
    status: Any = None,
    count: Any = None,
    entry: Any = None,
    column: str | None = None,
    status_column: str | None = None,
    count_column: str | None = None,
    entry_column: str | None = None,
    failure_code: str | int | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
) -> FitResult:
    """Fit one or more distributions to lifetimes. The keywords are those of `lifebayes fit`.

    `data` is a file's path, a list or array of times (with `status`, `count` and `entry` beside
    it), or a data frame or dict with the columns that a file would have. `prior` and `fix` map
    parameter names to a prior and to a value. `progress` is called with (task, done, total).

    Bad input raises `InputError`. Sound input without an estimate gives a fit whose `status` and
    `message` say why.
    """
    _check_numbers(level, seed, resamples)
    methods = list(dict.fromkeys(map(method_name, listed(method) or ["mle"])))
    common: dict[str, Any] = {
        "losses": list({s.name: s for s in map(losses.loss, listed(loss) or ["self"])}.values()),
        "intervals": list(dict.fromkeys(map(interval_name, listed(interval)))),
    }
    priors = settings("--prior", prior, "--prior 'theta=gamma(2, 1)'")
    parts = model_parts(
        families(dist), settings("--fix", fix, "--fix sigma=1.5"), priors, listed(target)
    )
    code = None if failure_code is None else str(failure_code)
    options = ReadOptions(
        None if column is None else str(column),
        status_column,
        code,
        decimal,
        sheet,
        count_column,
        entry_column,
    )
    dataset = load_data(data, {"status": status, "count": count, "entry": entry}, options, records)
    requests = [
        Request(
            dataset.observations,
            **part,
            **common,
            level=float(level),
            resamples=resamples,
            seed=int(seed),
            progress=progress or silent,
        )
        for part in parts
    ]
    objections = [objection(request, name) for request in requests for name in methods]
    if all(objections):
        raise InputError(f"{dataset.source}: {objections[0]}")
    screening = resamples is None and any(map(is_all, listed(dist)))
    fits, owners = zip(*_run(requests, methods, screening), strict=True)
    read = {"source": dataset.source, "columns": dataset.columns, "notes": list(dataset.notes)}
    read |= describe_data(dataset.observations)
    warnings = _warnings(requests, methods, bool(priors or loss))
    result = FitResult(
        dataset.observations.n, read, float(level), list(fits), warnings, list(owners)
    )
    if plot is not None:
        result.plot(plot)
    return result
