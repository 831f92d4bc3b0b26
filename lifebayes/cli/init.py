"""`lifebayes init`."""

from pathlib import Path

import click

from lifebayes.cli.options import PATH
from lifebayes.cli.terminal import tell
from lifebayes.errors import InputError
from lifebayes.io.files import bundled
from lifebayes.io.storage import write_files, writing

_SCHEMA = "study.schema.json"


@click.command()
@click.argument("file", type=PATH, default="study.yaml")
def init(file: Path) -> None:
    """Write a commented config, and its JSON Schema for editors.

    FILE is study.yaml by default.
    """
    with writing(file):
        if file.exists():
            raise InputError(f"{file} exists, and is left as it is. Name another file.")
        files = {file: bundled("configs/study.yaml").read_bytes()}
        if not file.with_name(_SCHEMA).exists():
            files.setdefault(file.with_name(_SCHEMA), bundled(f"configs/{_SCHEMA}").read_bytes())
    write_files(files)
    tell(f"Wrote {' and '.join(map(str, files))}. Run it with: lifebayes simulate {file}")
