"""From the words given to `fit` to checked data and one request for each model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from lifebayes.bayes.priors import joint_prior
from lifebayes.distributions.catalogue import CATALOGUE
from lifebayes.distributions.family import Family
from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import is_file_name
from lifebayes.distributions.targets import targets
from lifebayes.errors import InputError, KeyedError, counted, excerpt, in_file, unknown
from lifebayes.inputs.data import Dataset, from_columns, read_data
from lifebayes.inputs.families import load_family
from lifebayes.inputs.roles import ReadOptions
from lifebayes.notation import canonical, split
from lifebayes.samples.observations import Observations, extract_records
from lifebayes.samples.sample import Records

Settings = Mapping[str, Any] | str | Sequence[str] | None  # by parameter, or as "name=value"


def listed(given: Any) -> list[Any]:
    """One choice, a comma list of them, or a sequence of either."""
    if given is None:
        return []
    single = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
    items = [given] if single else list(given)
    cut = (split(i) if isinstance(i, str) and not is_file_name(i) else [i] for i in items)
    return [piece for pieces in cut for piece in pieces]


def settings(option: str, given: Settings, example: str) -> dict[str, Any]:
    if given is None or isinstance(given, Mapping):
        return {str(name): value for name, value in (given or {}).items()}
    found: dict[str, Any] = {}
    for text in [given] if isinstance(given, str) else given:
        name, equals, value = str(text).partition("=")
        if canonical(str(text)) == "flat" and option == "--prior":
            continue
        if not equals or "(" in name:
            raise InputError(f"{option} {excerpt(text)} names no parameter. Write {example}.")
        if canonical(name) in map(canonical, found):
            raise InputError(f"{option} sets {name.strip()} twice. Keep one.")
        found[name.strip()] = value.strip()
    return found


def _as_records(dataset: Dataset, word: str) -> Dataset:
    kinds: dict[str, Records] = {"lower": "lower", "upper": "upper"}
    kind, data = kinds.get(canonical(word).removesuffix("_records")), dataset.observations
    if kind is None:
        raise unknown("--records", word, kinds)
    with in_file(dataset.source):
        if data.units("pdf") != len(data.left) or (data.count != 1).any() or data.truncated:
            raise InputError(
                "--records needs a plain series of times, without censoring or counts."
            )
        records = extract_records(data.left, kind)
        other = extract_records(data.left, "upper" if kind == "lower" else "lower")
        if len(other) == data.n > 2:
            raise InputError(
                f"only the first value is one of the {kind} records, as the series is sorted the "
                "other way. List the values in the order in which they were observed."
            )
    notes = [f"records extracted from {counted(data.n, 'value')}"] if len(records) < data.n else []
    return replace(
        dataset, observations=Observations.complete(records, kind), notes=(*dataset.notes, *notes)
    )


def load_data(
    data: Any, beside: Mapping[str, Any], options: ReadOptions, records: str | None
) -> Dataset:
    """`beside` holds columns that were given as arguments of their own, such as the status."""
    beside = {name: values for name, values in beside.items() if values is not None}
    if isinstance(data, str | PathLike):
        if beside:
            raise InputError(f"a file brings its own columns. Put {', '.join(beside)} in the file.")
        dataset = read_data(str(data), options)
    elif isinstance(data, Mapping) or hasattr(data, "columns"):
        names = data if isinstance(data, Mapping) else data.columns
        dataset = from_columns({name: data[name] for name in names} | beside, options)
    elif isinstance(data, np.ndarray) and data.dtype.names:
        dataset = from_columns({name: data[name] for name in data.dtype.names} | beside, options)
    else:
        dataset = from_columns({"time": data} | beside, options)
    return _as_records(dataset, records) if records else dataset


def families(given: Any) -> list[tuple[Family, dict[str, float]]]:
    items = listed(given)
    if not items:
        raise InputError("no distribution is named. Give --dist weibull, or --dist all.")
    names = [name for i in items for name in (CATALOGUE if is_all(i) else [i])]
    loaded = map(load_family, names)
    return list({(family, *values.items()): (family, values) for family, values in loaded}.values())


def is_all(given: Any) -> bool:
    return isinstance(given, str) and canonical(given) == "all"


def _has(family: Family, key: str) -> bool:
    return set(map(canonical, key.split(","))) <= set(map(canonical, family.names))


def model_parts(
    chosen: Sequence[tuple[Family, dict[str, float]]],
    fix: Mapping[str, Any],
    priors: Mapping[str, Any],
    wanted: Sequence[str],
) -> list[dict[str, Any]]:
    """Each model with its prior and targets. A name concerns the families that have it."""
    parts = []
    for family, values in chosen:

        def concerns(key: str, family: Family = family) -> bool:
            return _has(family, key) or not any(_has(other, key) for other, _ in chosen)

        with in_file("--fix"):
            fixed = values | family.checked({k: v for k, v in fix.items() if concerns(k)})
        model = Model.of(family, fixed)
        try:
            prior = joint_prior(model, {k: v for k, v in priors.items() if concerns(k)})
        except KeyedError as error:
            raise InputError(f"--prior {error.keys[0]}: {error.cause}") from None
        with in_file("--target"):
            own = targets(model, [text for text in wanted if concerns(str(text))])
        parts.append({"model": model, "prior": prior, "targets": own})
    return parts
