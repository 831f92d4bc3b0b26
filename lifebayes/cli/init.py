"""`lifebayes init`: write a commented study config or paper file to start from."""

from pathlib import Path
from typing import Annotated

from lifebayes.atomic_files import write_files, writing
from lifebayes.cli.options import argument, examples, flag
from lifebayes.cli.terminal import print_message
from lifebayes.errors import InputError
from lifebayes.io.files import bundled

EXAMPLES = examples("lifebayes init weibull_study.yaml", "lifebayes init --paper")
SCHEMA_NAME = "study.schema.json"
EXAMPLE_PAPER = "configs/examples/paper.yml"


def init(
    file: Annotated[
        Path | None,
        argument("FILE", "The file to write. Default: study.yaml or paper.yaml.", readable=False),
    ] = None,
    paper: Annotated[
        bool, flag("--paper", "Write a paper file, for 'lifebayes reproduce'.")
    ] = False,
) -> None:
    """Write a commented study config with its JSON Schema for editors, or a paper file."""
    file = file or Path("paper.yaml" if paper else "study.yaml")
    if paper and file.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{file}: a paper file's name must end in .yaml. Rename it.")
    with writing(file):
        if file.exists():
            raise InputError(f"{file} exists, and is left as it is. Name another file.")
        files = {file: bundled(EXAMPLE_PAPER if paper else "configs/study.yaml").read_bytes()}
        schema = file.with_name(SCHEMA_NAME)
        if not paper and schema != file and not schema.exists():
            files[schema] = bundled(f"configs/{SCHEMA_NAME}").read_bytes()
    write_files(files)
    command = f"lifebayes {'reproduce' if paper else 'simulate'} {file}"
    print_message(f"Wrote {' and '.join(map(str, files))}. Run it with: {command}")
