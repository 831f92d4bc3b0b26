"""From a config file, or a mapping, to a checked design."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from lifebayes.call_syntax import canonical
from lifebayes.errors import InputError, KeyedError, at_key, excerpt, unknown_name_error
from lifebayes.io.config_keys import BlockLayout, Keys, Layout, Study, Until
from lifebayes.io.families import load_family
from lifebayes.io.files import locate
from lifebayes.io.yaml_files import MAX_DEPTH, Document, read_yaml
from lifebayes.report.pivot import TableLayout
from lifebayes.report.pivot_config import layouts_of
from lifebayes.simulation.design import Design, design_of
from lifebayes.simulation.measures import MEASURES, blank_rows
from lifebayes.simulation.resource_check import check_results, check_work

_UNION_BRANCH = re.compile(r"(function-\w+|list)\[")  # pydantic puts these among the keys
RUN_FORMAT = 1  # of run.json


@dataclass(frozen=True)
class Config:
    """`resolved` has every key, with the defaults filled in and distribution files inlined."""

    resolved: dict[str, Any]
    design: Design
    layouts: list[TableLayout]


def _plain(value: Any, depth: int = 0) -> Any:
    """Python's arrays, ranges and paths as the lists and text that YAML would give."""
    if depth > MAX_DEPTH:
        raise InputError(f"the config nests deeper than {MAX_DEPTH} levels. Simplify it.")
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item, depth + 1) for item in value]
    return str(value) if isinstance(value, PathLike) else value


def _explained(error: ValidationError) -> KeyedError:
    first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
    keys = tuple(part for part in first["loc"] if not _UNION_BRANCH.match(str(part)))
    names = [part for part in keys if isinstance(part, str)]
    owners: dict[str, type[Keys]] = {"tables": Layout, "blocks": BlockLayout, "until": Until}
    fields, depth = Study.model_fields, 0
    while names[depth] in owners and names[depth] in fields and len(names) > depth + 1:
        fields, depth = owners[names[depth]].model_fields, depth + 1
    if first["type"] == "extra_forbidden":
        return KeyedError(keys, str(unknown_name_error("key", names[-1], fields)))
    found = (
        "it is missing" if first["type"] == "missing" else f"{excerpt(first['input'])} will not do"
    )
    return KeyedError(keys, f"{found}. Give {fields[names[depth]].description}.")


def _check_until(config: Mapping[str, Any], design: Design) -> None:
    until, measures = config["until"], dict.fromkeys(row.measure for row in blank_rows(design))
    if until["measure"] not in measures:
        raise unknown_name_error("measure of this study", until["measure"], measures)
    if not (until["mcse"] or until["relative_mcse"]):
        raise InputError("say when to stop, as in {measure: mse, relative_mcse: 0.01}.")


def _checked(content: Mapping[str, Any], folder: Path) -> Config:
    try:
        config = Study.model_validate(content).model_dump()
    except ValidationError as error:
        raise _explained(error) from None
    for key in ("distribution", "fit"):
        if key == "distribution" or config[key] is not None:
            with at_key(key):
                load_family(config[key], folder, config["distribution_files"])
    if config["until"] and "replicates" not in content:
        config["replicates"] = 1_000_000
    for name in (name for name in config["measures"] if canonical(name) not in MEASURES):
        raise KeyedError(("measures",), str(unknown_name_error("measure", name, MEASURES)))
    design = design_of(config)
    check_results(len(design.cells), len(design.estimators), len(design.targets))
    if config["until"]:
        with at_key("until"):
            _check_until(config, design)
    else:
        with at_key("replicates"):
            check_work(design.replicates, (cell.n for cell in design.cells))
    layouts = layouts_of(design, config, Layout().model_dump())
    return Config(config, design, layouts)


def _study_in(document: Document) -> dict[str, Any]:
    """A run.json is a config too."""
    content = document.content
    if "format" in content and isinstance(content.get("config"), dict):
        if content["format"] != RUN_FORMAT:
            raise InputError("a later lifebayes wrote this run.json. Upgrade to read it.")
        return dict(content["config"])
    return {key: value for key, value in content.items() if value is not None and key != "$schema"}


def load_config(source: str | Path | Mapping[str, Any] | None, **overrides: Any) -> Config:
    if isinstance(source, str | PathLike):
        document, folder = read_yaml(source), locate(source).parent
    elif source is None or isinstance(source, Mapping):
        document, folder = Document("config", _plain(source or {}), {}), Path()
    else:
        raise InputError(f"{excerpt(source)} is no config. Give a file's path, or a mapping.")
    given = {canonical(key): _plain(value) for key, value in overrides.items() if value is not None}
    lines = {keys: line for keys, line in document.lines.items() if keys[0] not in given}
    with Document(document.name, document.content, lines).blamed():
        return _checked(_study_in(document) | given, folder)
