"""Load a distribution from a name, nested generators, a YAML file or a mapping."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lifebayes.distributions.family import Family
from lifebayes.distributions.resolve import resolve
from lifebayes.distributions.user_defined import from_mapping

DistributionSource = str | Path | Mapping[str, Any]


def load_family(
    given: DistributionSource, folder: Path = Path(), files: dict[str, Any] | None = None
) -> tuple[Family, dict[str, float]]:
    """Return the family, and any parameter values that were given with it, as in weibull(2, 1).

    A file is looked for in `folder` first, and then from the current directory. `files` maps file
    names to their contents: a file that is in it is not read again, and one that is read is added.
    """

    def load(file_name: str) -> Family:
        from lifebayes.io.yaml_files import read_yaml

        if files and file_name in files:
            return from_mapping(files[file_name])
        document = read_yaml(folder / file_name if (folder / file_name).exists() else file_name)
        content = {"name": Path(file_name).stem} | document.content
        if files is not None:
            files[file_name] = content
        with document.locating_errors():
            return from_mapping(content)

    return resolve(str(given) if isinstance(given, Path) else given, load)
