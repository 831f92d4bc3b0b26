"""Read a paper file: a title, and the sections that make the paper's tables and figures.

Everything that can be checked is checked here. An error names the line, the section and the key.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, chdir
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lifebayes.call_syntax import as_list
from lifebayes.errors import InputError, KeyedError, excerpt, unknown_key_error, unknown_name_error
from lifebayes.io.files import bundled, locate
from lifebayes.io.yaml_files import Document, read_yaml
from lifebayes.papers import PAPERS
from lifebayes.papers.sections import SECTION_TYPES, Section, TextSection
from lifebayes.papers.sections.base import checksums
from lifebayes.report.text import split_mathematics, unknown_commands

_TOP_KEYS = ("title", "authors", "abstract", "citation", "procedure", "sections", "supplement")
# These characters are safe in a file name on any system, and in LaTeX's \input and \label.
_FILE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}")
_RESERVED_NAMES = ("paper", "readme", "index")
_KEY_ALIASES = {"plot_kind": "plots", "plot": "plots"}


@dataclass(frozen=True)
class PaperFile:
    """A validated paper file. The paths in it are relative to its own folder.

    `procedure` names the bundled package that judges the paper's printed cells, if there is one.
    `sections` ends with those of the supplement.
    """

    path: Path
    title: str
    authors: str
    abstract: str
    citation: str
    procedure: str
    sections: Sequence[Section]
    warnings: Sequence[str]  # about how the YAML and its text were read

    @property
    def first_of_supplement(self) -> Section | None:
        return next((section for section in self.sections if section.in_supplement), None)

    def in_its_folder(self) -> AbstractContextManager[None]:
        """Return a context in which the paper's folder is the current directory."""
        return chdir(self.path.parent)

    def input_files(self) -> list[Path]:
        """Return the paper file, and every file that its sections or its procedure read."""
        with self.in_its_folder():
            files = [path for section in self.sections for path in section.input_files()]
        if self.procedure:
            for folder in ("configs", "data"):
                files += sorted(bundled(f"{folder}/{self.procedure}").glob("*.*"))
        return [self.path, *files]

    def inputs(self) -> bytes:
        """Return the key of the paper's checkpoint, which changes if any input file or key does."""
        with self.in_its_folder():
            return checksums(self.input_files()) + b"".join(one.inputs() for one in self.sections)


def _section(given: Any, *, in_supplement: bool) -> Section:
    """Return the section that an item of `sections` or `supplement` describes."""
    commands = "describe, simulate and fit"
    if not isinstance(given, Mapping):
        raise InputError(f"a section needs a name and one of the keys {commands}. Add them.")
    keys: dict[str, Any] = {}
    for written, value in given.items():
        key = written.replace("-", "_")  # A key may be spelled as its option is, as in as-of.
        key = _KEY_ALIASES.get(key, key)
        if key in keys:
            raise KeyedError((written,), f"it is another name for {key}. Keep one of the two.")
        if value is not None:
            keys[key] = value
    # A study has a key `fit` of its own, for the family that it fits to the simulated samples.
    given_commands = [command for command in SECTION_TYPES if command in keys]
    if "simulate" in keys and "fit" in keys:
        given_commands.remove("fit")
    if "audit" in keys:
        raise KeyedError(("audit",), "to audit a section, add the key 'printed: FILE' to it.")
    if len(given_commands) > 1:
        raise InputError(f"it has both {' and '.join(given_commands)}. Make a section for each.")
    is_text_only = "text" in keys and keys.keys() <= {"name", "title", "text"}
    if not (given_commands or is_text_only):
        raise InputError(f"it has none of the keys {commands}. Add one, as in fit: data.csv.")
    if "name" not in keys:
        raise InputError("it has no name, which its files need. Add one, as in name: results.")
    if not _FILE_NAME.fullmatch(str(keys["name"])):
        raise KeyedError(
            ("name",),
            "the name is the prefix of the section's files, so use up to 60 letters, digits, "
            "- and _. "
            "A heading goes under title.",
        )
    kind = SECTION_TYPES[given_commands[0]] if given_commands else TextSection
    return kind(keys, in_supplement=in_supplement)


def _check_file_names(section: Section, section_by_file: dict[str, str]) -> None:
    """Refuse a name that is unsafe or already taken.

    `section_by_file` maps each name taken so far to its section. This function adds to it.
    """
    for name in section.file_stems():
        if not all(map(_FILE_NAME.fullmatch, filter(None, name.split("_")))):
            raise InputError(f"{excerpt(name)} cannot name a file. Use letters, digits, - and _.")
        if name.lower() in _RESERVED_NAMES:
            raise InputError(
                f"the name {excerpt(name)} is that of the paper's own files. Change it."
            )
        if name.lower() in section_by_file:
            raise InputError(
                f"the files named {excerpt(name)} would be written twice, first by the section "
                f"{excerpt(section_by_file[name.lower()])}. Rename a section or a table."
            )
        section_by_file[name.lower()] = section.name


def _sections(document: Document) -> list[Section]:
    sections: list[Section] = []
    section_by_file: dict[str, str] = {}
    items = [
        (part, index, given)
        for part in ("sections", "supplement")
        for index, given in enumerate(document.content.get(part) or [])
    ]
    for part, index, given in items:
        name = given.get("name") if isinstance(given, Mapping) else None
        try:
            if any(str(name).lower() == earlier.name.lower() for earlier in sections):
                raise InputError("an earlier section has the same name. Rename one of them.")
            sections.append(_section(given, in_supplement=part == "supplement"))
            if sections[-1].needs_procedure and not document.content.get("procedure"):
                raise KeyedError(
                    (sections[-1].command,),
                    "it is for a bundled paper, which has a procedure. To audit a table of your "
                    "own, add 'printed: FILE' to a describe, simulate or fit section.",
                )
            _check_file_names(sections[-1], section_by_file)
        except InputError as error:
            keys = error.keys[:1] if isinstance(error, KeyedError) else ()
            line = document.lines.get((part, index, *keys), document.lines[part, index])
            which = index + 1 if name is None else excerpt(name)
            raise InputError(f"{document.name}, line {line}: section {which}: {error}") from None
    return sections


def _mathematics_warnings(content: Mapping[str, Any], sections: Sequence[Section]) -> list[str]:
    """Warn of the LaTeX commands in the author's text that will be printed as they were typed."""
    texts = [str(content.get(key) or "") for key in ("title", "abstract")]
    texts += [text for one in sections for text in (one.title, *as_list(one.text), one.caption)]
    # The pieces with an odd index are those that stood between dollar signs.
    formulas = [formula for text in texts for formula in split_mathematics(text)[1::2]]
    unknown = dict.fromkeys(name for formula in formulas for name in unknown_commands(formula))
    if not unknown:
        return []
    return [
        f"lifebayes does not typeset {', '.join(unknown)}, which will be printed as plain text. "
        "Write the formula without it, or edit paper.tex afterwards."
    ]


def load_paper(path: str | Path) -> PaperFile:
    """Read and check a paper file, with every file that it names."""
    document = read_yaml(path)
    content = document.content
    with document.locating_errors():
        if "sections" not in content and "distribution" in content:
            raise InputError(
                f"this is a study, not a paper. Run it with: lifebayes simulate {path}"
            )
        for key in content:
            if key not in _TOP_KEYS:
                raise unknown_key_error((key,), _TOP_KEYS)
        if not (isinstance(content.get("sections"), list) and content["sections"]):
            raise KeyedError(
                ("sections",),
                "give a list of sections. `lifebayes init --paper` writes an example.",
            )
        if not isinstance(content.get("supplement") or [], list):
            raise KeyedError(("supplement",), "give a list of sections, as under sections.")
        procedure = str(content.get("procedure") or "")
        if procedure and procedure not in PAPERS:
            raise KeyedError(
                ("procedure",), str(unknown_name_error("procedure", procedure, PAPERS))
            )
    located = locate(path).resolve()
    with chdir(located.parent):
        sections = _sections(document)
    authors = content.get("authors") or ""
    return PaperFile(
        path=located,
        title=str(content.get("title") or Path(path).stem),
        authors=", ".join(map(str, authors)) if isinstance(authors, list) else str(authors),
        abstract=str(content.get("abstract") or ""),
        citation=str(content.get("citation") or ""),
        procedure=procedure,
        sections=sections,
        warnings=[*document.warnings, *_mathematics_warnings(content, sections)],
    )
