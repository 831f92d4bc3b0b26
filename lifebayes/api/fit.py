"""`lifebayes.fit`."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from lifebayes.api.fit_data import DataOptions
from lifebayes.api.fit_options import USUAL, Choices, IntervalOptions, ModelOptions, Settings
from lifebayes.api.fit_result import FitResult
from lifebayes.call_syntax import as_list, canonical
from lifebayes.errors import DataWarning, InputError
from lifebayes.inference.comparison import fit_methods, ranked
from lifebayes.inference.descriptive import describe_data
from lifebayes.inference.methods import BAYES, INTERVALS, sign_warnings
from lifebayes.inference.one_sided import one_sided
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec, Progress
from lifebayes.io.data import Dataset, ReadOptions
from lifebayes.report.fit_tables import reading
from lifebayes.report.formats import check_plot
from lifebayes.samples.check_support import SupportViolation, restrict_to_support


def _requests(
    source: DataOptions, question: ModelOptions, ask: Callable[..., FitSpec]
) -> tuple[Dataset, list[FitSpec], list[str]]:
    """The data, a request for each model that suits them, and a warning if no lifetime does."""
    models = list(question.models())  # a slip in a name is told before a large file is read
    dataset, requests, faults = source.load(), [], {}
    for model, prior, targets in models:
        if isinstance(
            seen := restrict_to_support(dataset.observations, model.family), SupportViolation
        ):
            faults[model.family.name] = dataset.fault(seen.rows, seen.cause)
        else:
            requests.append(ask(seen, model, prior, targets))
    question.check(requests, faults.values(), dataset.source)
    # Times that no lifetime can have are a doubt. Times beyond the unit interval are not.
    lost = faults.get(USUAL[0])
    return dataset, requests, [f"{lost} Every family on x > 0 was left out."] if lost else []


def _is_several(given: Mapping[str, Any], source: DataOptions, question: ModelOptions) -> bool:
    found = [key for key, value in given.items() if as_list(value)]
    if found and (source.records or source.sampling is not None):
        key = "records" if source.records else "sampling"
        raise InputError(
            f"--{key} reads one sample, so it cannot go with --{found[0].replace('_', '-')}. "
            "Fit each sample by itself, or list the survivors in the data."
        )
    if not found and "exceeds" in (canonical(str(t).partition("(")[0]) for t in question.targets):
        raise InputError(
            "--target exceeds compares two groups. Name their column with --by, or if each has a "
            "column of its own, give --column all --by group."
        )
    return bool(found)


def _sources(kind: str) -> str:
    able = INTERVALS[kind]
    return " or ".join(able) if len(able) < 3 else f"a classical method such as {able[0]}"


def _warnings(
    requests: Sequence[FitSpec], question: ModelOptions, fits: Sequence[Fit]
) -> list[str]:
    methods = question.methods
    found = [
        f"{kind} intervals come from {_sources(kind)}, which was not asked for."
        for kind in requests[0].intervals
        if not set(INTERVALS[kind]) & set(methods)
    ]
    if set(methods) & set(BAYES):
        found += [text for r in requests for text in sign_warnings(r.prior, r.targets, r.losses)]
    elif question.has_bayes_options and any(r.data.units("sf") < r.data.n for r in requests):
        found.append(
            "--prior and --loss have no effect without a Bayes method. Add --method exact."
        )
    found += [
        f"{one.distribution} by {one.method}: {text}" for one in fits for text in one.warnings
    ]
    return list(dict.fromkeys(found))


def _run(
    owners: Sequence[Any],
    requests: Sequence[FitSpec],
    fitter: Callable[[Any, Sequence[str]], list[Fit]],
    methods: list[str],
    screening: bool,
) -> list[tuple[Fit, Any]]:
    """In a screening of the whole catalogue only the best model gets the bootstrap's p-values."""
    pairs = []
    for done, (owner, request) in enumerate(zip(owners, requests, strict=True)):
        request.progress(request.model.family.name, done, len(requests))
        quick = request.without_resamples() if screening else owner
        pairs += [(one, owner) for one in fitter(quick, methods)]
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
    dist: Any = None,
    *,
    method: Choices = "mle",
    prior: Settings = None,
    loss: Choices = None,
    target: Choices = None,
    fix: Settings = None,
    records: str | None = None,
    sampling: str | None = None,
    on_test: int | None = None,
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
    left_column: str | None = None,
    right_column: str | None = None,
    survivors_column: str | None = None,
    ignore_column: Choices = None,
    as_of: str | date | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    bound: str | None = None,
    model: Choices = None,
    at: Any = None,
    by: str | None = None,
    share: Choices = None,
    modes: str | None = None,
    change_time: float | Sequence[float] | None = None,
    step: Any = None,
    progress: Progress | None = None,
) -> FitResult:
    """Fit distributions to lifetimes, by default the usual few. Keywords as in `lifebayes fit`.

    `data` is a file's path, a list or array of times (with `status`, `count` and `entry` beside
    it), or a data frame or dict with the columns that a file would have. `prior` and `fix` map
    parameter names to a prior and to a value. `progress` is called with (task, done, total).

    Bad input raises `InputError`. Sound input without an estimate gives a fit whose `status` and
    `message` say why. A doubt about the data is in `warnings`, and is issued as a `UserWarning`.
    """
    certainty = IntervalOptions.of(interval, level, bound, resamples, seed)
    question = ModelOptions.of(dist, method, prior, loss, target, fix)
    options = ReadOptions.of(
        column=column,
        status_column=status_column,
        count_column=count_column,
        entry_column=entry_column,
        left_column=left_column,
        right_column=right_column,
        survivors_column=survivors_column,
        ignore_column=ignore_column,
        failure_code=failure_code,
        decimal=decimal,
        sheet=sheet,
        as_of=as_of,
        date_order=date_order,
        time_unit=time_unit,
        modes=modes,
    )
    source = DataOptions(data, options, records, sampling, on_test, status, count, entry)
    plan = {"model": model, "by": by, "share": share, "modes": modes, "at": at}
    plan |= {"change_time": change_time, "step": step}
    check_plot(plot)

    owners: Sequence[Any]
    fitter: Callable[[Any, Sequence[str]], list[Fit]]
    if several := _is_several(plan, source, question):
        from lifebayes.api.fit_regression import fits_of, inquiries

        # A group's own goodness of fit is not shown, so none is resampled for it.
        ask = replace(certainty, resamples=resamples or 0).asking(question.losses, progress)
        dataset, owners, doubts = inquiries(source, plan, question, ask)
        requests, fitter = [inquiry.leading.request for inquiry in owners], fits_of
    else:
        ask = certainty.asking(question.losses, progress)
        dataset, requests, doubts = _requests(source, question, ask)
        owners, fitter = requests, fit_methods
    doubts = [*dataset.warnings, *doubts]
    for text in doubts:
        warnings.warn(text, DataWarning, stacklevel=2)
    screening = question.screening and resamples is None and not several
    fits, owners = zip(*_run(owners, requests, fitter, question.methods, screening), strict=True)
    if side := certainty.bound:
        fits = tuple(one_sided(one, side) for one in fits)
    read = {"source": dataset.source, "columns": dataset.columns, "notes": list(dataset.notes)}
    read |= describe_data(dataset.observations if several else requests[0].data)
    read["reading"] = reading(read)
    cautions = [*doubts, *_warnings(requests, question, fits)]
    result = FitResult(
        dataset.observations.n, read, float(level), list(fits), cautions, list(owners)
    )
    if plot is not None:
        result.plot(plot)
    return result
