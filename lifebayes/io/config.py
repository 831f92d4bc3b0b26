"""Load a study's config from a YAML file, a run.json or a Python mapping, and validate it.

Everything that can be checked is checked here, before the study runs. An error names the file, the
line and the key.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from lifebayes.call_syntax import canonical
from lifebayes.errors import (
    InputError,
    KeyedError,
    at_key,
    excerpt,
    unknown_key_error,
    unknown_name_error,
)
from lifebayes.inference.methods import INTERVALS
from lifebayes.io.config_checks import config_warnings, contradictions
from lifebayes.io.config_keys import (
    KEY_ALIASES,
    SCHEME_ALIASES,
    BlockLayout,
    DesignRow,
    Layout,
    StrictModel,
    Study,
    Until,
)
from lifebayes.io.families import load_family
from lifebayes.io.files import locate
from lifebayes.io.table_config import table_layouts
from lifebayes.io.table_layout import TableLayout
from lifebayes.io.yaml_files import MAX_DEPTH, Document, read_yaml
from lifebayes.names import meanings_of_heading, standard_name
from lifebayes.simulation.design import Design, design_of, named_measures
from lifebayes.simulation.measures import INTERVAL_MEASURES, MEASURES, blank_rows
from lifebayes.simulation.omissions import omission_warnings
from lifebayes.simulation.resource_check import check_results, check_work

RUN_FORMAT = 1  # the version of the format of run.json

# In the location of an error, pydantic names the branch of a union type as if it were a key.
_UNION_BRANCH = re.compile(r"(function-\w+|list)\[")
_NESTED_MODELS: dict[str, type[StrictModel]] = {
    "tables": Layout,
    "blocks": BlockLayout,
    "until": Until,
    "designs": DesignRow,
}
_REPLICATES_WITH_UNTIL = 1_000_000  # the default upper limit for a study that has a stopping rule


@dataclass(frozen=True)
class Config:
    """A validated study.

    `resolved` holds every key, with the defaults filled in and the contents of any distribution
    files included, so that it repeats the study by itself. `warnings` tell the user of keys that
    have no effect or look mistyped, and of requested rows that the study cannot give.
    """

    resolved: dict[str, Any]
    design: Design
    layouts: list[TableLayout]
    warnings: list[str]


def _as_yaml_data(value: Any, depth: int = 0) -> Any:
    """Convert Python's arrays, ranges and paths to the lists and text that YAML would give."""
    if depth > MAX_DEPTH:
        raise InputError(f"the config nests deeper than {MAX_DEPTH} levels. Simplify it.")
    if isinstance(value, Mapping):
        return {str(key): _as_yaml_data(item, depth + 1) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_as_yaml_data(item, depth + 1) for item in value]
    return str(value) if isinstance(value, PathLike) else value


def _keyed_error(error: ValidationError) -> KeyedError:
    """Turn pydantic's errors into one message. An unknown key comes first, as the likely cause."""
    first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
    keys = tuple(part for part in first["loc"] if not _UNION_BRANCH.match(str(part)))
    names = [part for part in keys if isinstance(part, str)]
    fields = Study.model_fields
    while len(names) > 1 and names[0] in fields and names[0] in _NESTED_MODELS:
        fields = _NESTED_MODELS[names.pop(0)].model_fields
    if first["type"] == "extra_forbidden":
        known = [*fields, *SCHEME_ALIASES] if keys[0] == "designs" else list(fields)
        return unknown_key_error(keys, known)
    if first["type"] == "value_error":
        return KeyedError(keys, f"{first['ctx']['error']}.")
    if first["type"] == "missing":
        problem = "it is missing"
    else:
        problem = f"{excerpt(first['input'])} is not a valid value"
    return KeyedError(keys, f"{problem}. Give {fields[names[0]].description}.")


def _check_until(config: Mapping[str, Any], design: Design) -> None:
    """Check that the stopping rule names a measure of this study, and a precision."""
    until = config["until"]
    measures = dict.fromkeys(row.measure for row in blank_rows(design))
    if until["measure"] not in measures:
        raise unknown_name_error("measure of this study", until["measure"], measures)
    if not (until["mcse"] or until["relative_mcse"]):
        raise InputError("say when to stop, as in {measure: mse, relative_mcse: 0.01}.")


def _with_default_intervals(config: dict[str, Any]) -> list[str]:
    """Add the usual intervals, with a warning, if `measures` needs some and none is given."""
    wanted = [name for name in config["measures"] if name in INTERVAL_MEASURES]
    if config["intervals"] or not wanted:
        return []
    methods = set(design_of(config).methods)
    config["intervals"] = [
        kind for kind in ("wald", "credible") if any(m in INTERVALS[kind] for m in methods)
    ]
    if not config["intervals"]:
        return []
    return [
        f"{wanted[0]} needs intervals, and the config names none, so it is measured for "
        f"{' and '.join(config['intervals'])} intervals. Choose others under intervals."
    ]


def _validated(content: Mapping[str, Any], folder: Path, is_stored_run: bool) -> Config:
    """Validate the keys of a config. Distribution files are looked for in `folder` first.

    A contradiction is an error, except in the run.json of a study that has already been run.
    """
    try:
        config = Study.model_validate(content).model_dump()
    except ValidationError as error:
        raise _keyed_error(error) from None
    for key in ("distribution", "fit"):
        if key == "distribution" or config[key] is not None:
            with at_key(key):  # this also records each file that it reads in distribution_files
                load_family(config[key], folder, config["distribution_files"])
    if config["until"] and "replicates" not in content:
        config["replicates"] = _REPLICATES_WITH_UNTIL
    config["measures"] = [standard_name("measure", m, MEASURES) or m for m in config["measures"]]
    for name in config["measures"]:
        if name not in MEASURES:
            cause = str(unknown_name_error("measure", name, MEASURES))
            meanings = meanings_of_heading("measure", name)
            if len(meanings) > 1 and (available := [one for one in meanings if one in MEASURES]):
                cause = (
                    f"papers use {name} for several measures ({', '.join(meanings)}). Write "
                    f"{' or '.join(available)} if that is meant. The others follow from the bias."
                )
            raise KeyedError(("measures",), cause)
    warnings = _with_default_intervals(config)
    design = design_of(config)
    for contradiction in contradictions(config, design):
        if not is_stored_run:
            raise contradiction
        warnings.append(str(contradiction))
    check_results(len(design.cells), len(design.estimators), len(design.targets))
    if config["until"]:
        with at_key("until"):
            _check_until(config, design)
    else:
        with at_key("replicates"):
            check_work(design.replicates, (cell.n for cell in design.cells))
    layouts = table_layouts(design, config, Layout().model_dump())
    named = named_measures(config)
    warnings += [*design.warnings, *config_warnings(config, design)]
    warnings += omission_warnings(design, [name for name in MEASURES if name in named])
    return Config(config, design, layouts, warnings)


def _is_stored_run(document: Document) -> bool:
    """Whether a document is the run.json of an earlier study."""
    return "format" in document.content and isinstance(document.content.get("config"), dict)


def _study_keys(document: Document) -> dict[str, Any]:
    """Return the keys that a document gives. A run.json holds them under `config`."""
    content = document.content
    if _is_stored_run(document):
        if content["format"] != RUN_FORMAT:
            raise InputError(
                "a later version of lifebayes wrote this run.json. Upgrade to read it."
            )
        return dict(content["config"])
    return {key: value for key, value in content.items() if value is not None and key != "$schema"}


def _without_aliases(given: Mapping[str, Any]) -> dict[str, Any]:
    """Replace each alias among the keys by the standard name."""
    for alias, name in KEY_ALIASES.items():
        if alias in given and name in given:
            raise KeyedError((alias,), f"it is another name for {name}. Keep one of the two.")
    fixed = given.get("fix")
    if isinstance(fixed, Mapping) or "=" in str(fixed):
        raise KeyedError(
            ("fix",),
            "a study fixes a parameter at its true value, so give only its name, as in "
            "fix: [shape]. To assume another value, write it as in fit: weibull(shape=2).",
        )
    return {KEY_ALIASES.get(key, key): value for key, value in given.items()}


def load_config(source: str | Path | Mapping[str, Any] | None, **overrides: Any) -> Config:
    """Load and validate a config from a file's path or a mapping. Keywords override its keys."""
    if isinstance(source, str | PathLike):
        document, folder = read_yaml(source), locate(source).parent
    elif source is None or isinstance(source, Mapping):
        document, folder = Document("config", _as_yaml_data(source or {}), {}), Path()
    else:
        raise InputError(f"{excerpt(source)} is not a config. Give a file's path, or a mapping.")
    keywords = {canonical(k): _as_yaml_data(v) for k, v in overrides.items() if v is not None}
    overridden = {KEY_ALIASES.get(key, key) for key in keywords}
    # An error in a value that a keyword gave must not be attributed to a line of the file.
    lines = {
        keys: line
        for keys, line in document.lines.items()
        if KEY_ALIASES.get(str(keys[0]), keys[0]) not in overridden
    }
    with Document(document.name, document.content, lines).locating_errors():
        from_source = _study_keys(document)
        content = _without_aliases(from_source) | _without_aliases(keywords)
        try:
            config = _validated(content, folder, _is_stored_run(document))
        except KeyedError as error:  # name the key as the user wrote it
            written = {KEY_ALIASES.get(key, key): key for key in from_source | keywords}
            first = [written.get(str(key), key) for key in error.keys[:1]]
            raise KeyedError((*first, *error.keys[1:]), error.cause) from None
    return replace(config, warnings=[*document.warnings, *config.warnings])
