"""A distribution as a user gives it: a name, a nest of generators, a YAML file or a mapping."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lifebayes.distributions.family import Family
from lifebayes.distributions.resolve import resolve
from lifebayes.distributions.user_defined import from_mapping

Given = str | Path | Mapping[str, Any]


def load_family(
    given: Given, folder: Path = Path(), files: dict[str, Any] | None = None
) -> tuple[Family, dict[str, float]]:
    """A file is sought beside `folder` first. `files` holds those that have been read."""

    def load(word: str) -> Family:
        from lifebayes.io.yaml_files import read_yaml

        if files and word in files:
            return from_mapping(files[word])
        document = read_yaml(folder / word if (folder / word).exists() else word)
        content = {"name": Path(word).stem} | document.content
        if files is not None:
            files[word] = content
        with document.blamed():
            return from_mapping(content)

    return resolve(str(given) if isinstance(given, Path) else given, load)
