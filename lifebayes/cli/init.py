"""`lifebayes init`: write a commented study config to start from."""

from pathlib import Path
from typing import Annotated

from lifebayes.atomic_files import write_files, writing
from lifebayes.cli.options import argument, examples
from lifebayes.cli.terminal import print_message
from lifebayes.errors import InputError
from lifebayes.io.files import bundled

EXAMPLES = examples("lifebayes init", "lifebayes init weibull_study.yaml")
SCHEMA_NAME = "study.schema.json"


def init(
    file: Annotated[
        Path, argument("FILE", "The config to write. Default: study.yaml.", readable=False)
    ] = Path("study.yaml"),
) -> None:
    """Write a commented study config, and its JSON Schema for editors."""
    with writing(file):
        if file.exists():
            raise InputError(f"{file} exists, and is left as it is. Name another file.")
        files = {file: bundled("configs/study.yaml").read_bytes()}
        schema = file.with_name(SCHEMA_NAME)
        if schema != file and not schema.exists():
            files[schema] = bundled(f"configs/{SCHEMA_NAME}").read_bytes()
    write_files(files)
    print_message(f"Wrote {' and '.join(map(str, files))}. Run it with: lifebayes simulate {file}")
