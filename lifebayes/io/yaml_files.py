"""Read a YAML file into plain data, keeping the line of each key for error messages.

PyYAML only parses the syntax here. The values are built by this module, which follows YAML 1.2,
refuses duplicate keys and Python tags, and accepts what users commonly leave unquoted: a formula
that begins with a bracket, and a call such as wlinex(1.5, 3) inside a list.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from lifebayes.call_syntax import NUMBER, has_unclosed_bracket
from lifebayes.errors import InputError, KeyedError, excerpt
from lifebayes.io.comma_lists import doubtful_comma
from lifebayes.io.files import decode, display_name, read_bytes

# These limits are far above any real config. They stop a file whose aliases expand exponentially.
MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_NODES = 50_000

# A line whose formula YAML would misread, because it begins with a bracket, a quote or a bar.
_FORMULA = re.compile(
    r'^( *(?:cdf|sf|pdf|pmf|cumulative_hazard|quantile): +)([\[{"].*|\|.*\|.*)$', re.MULTILINE
)

KeyPath = tuple[object, ...]  # the keys and list indices that lead to a value

# YAML 1.2's plain values: 1e-3 is a number, 010 is ten, and "no" is a word.
_INTEGER = re.compile(r"[-+]?\d(_?\d){0,40}", re.A)
_CONSTANTS = {
    "true": True,
    "false": False,
    "null": None,
    "~": None,
    "": None,
    ".inf": math.inf,
    "-.inf": -math.inf,
}

POINTED_THOUSANDS = re.compile(r"\d{1,3}(\.\d{3})+", re.A)
# Under these keys a value is a count. One that is written like 1.000 is passed on as text, so that
# the check of the config can refuse it.
_COUNT_KEYS = frozenset({"replicates", "resamples", "sample_sizes", "designs", "seed"})
# Under these keys a value is printed. It is kept as it was written, so 1.10 does not become 1.1.
_LABEL_KEYS = frozenset({"heading", "labels", "stubs"})
# These are printed too, but can also be switched off by one of the words below.
_CAPTION_KEYS = frozenset({"title", "note", "name", "empty"})
_NUMBER_SIGN = re.compile(r" #\S")
_SWITCHES = {"no": False, "none": False, "off": False, "yes": True, "on": True}


@dataclass(frozen=True)
class Document:
    """The contents of a YAML file, its name for messages, and the line number of each key."""

    name: str
    content: dict[str, Any]
    lines: dict[KeyPath, int]
    warnings: tuple[str, ...] = ()  # about text that may not mean what its author intended

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Add the file's name, and the line of the nearest key, to an error that arises inside."""
        try:
            yield
        except KeyedError as error:
            prefixes = (error.keys[:k] for k in range(len(error.keys), 0, -1))
            line = next(
                (f", line {self.lines[keys]}" for keys in prefixes if keys in self.lines), ""
            )
            raise InputError(f"{self.name}{line}: {error}") from None
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None


def _scalar(node: yaml.ScalarNode, keys: KeyPath) -> Any:
    """Return a scalar as a number, a constant or text. A quoted scalar is always text."""
    text = node.value
    if node.style is not None:
        return text
    if "parameters" not in keys:  # A distribution's parameter may have any name.
        if keys[-1:] == ("heading",) and text.lower() == "false":
            return []
        if _LABEL_KEYS.intersection(keys) and text:
            return text
        if _CAPTION_KEYS.intersection(keys[-1:]):
            return (_CONSTANTS | _SWITCHES).get(text.lower(), text)
        if _COUNT_KEYS.intersection(keys) and POINTED_THOUSANDS.fullmatch(text):
            return text
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if NUMBER.fullmatch(text) else _CONSTANTS.get(text.lower(), text)


def _error_at(node: Any, cause: str) -> InputError:
    return InputError(f"line {node.start_mark.line + 1}: {cause}")


class _Builder:
    """Builds plain data from YAML nodes, and records the line of each key.

    Inside [...] or {...}, YAML splits an unquoted wlinex(1.5, 3) at its comma. An item with an
    unclosed bracket is therefore joined to the next one.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.warnings: dict[str, None] = {}  # used as an ordered set
        self.lines: dict[KeyPath, int] = {}
        self.nodes = 0
        self.depth_of_merges = 0

    def build(self, node: yaml.Node, keys: KeyPath) -> Any:
        self.nodes += 1
        if len(keys) + self.depth_of_merges > MAX_DEPTH or self.nodes > MAX_NODES:
            raise _error_at(
                node,
                f"with its aliases expanded it exceeds {MAX_NODES:,} values or "
                f"{MAX_DEPTH} levels. Simplify it.",
            )
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise _error_at(node, f"the tag {excerpt(node.tag)} is not allowed. Remove it.")
        self.check_commas(node, keys)
        if isinstance(node, yaml.ScalarNode):
            self.check_comment(node, keys)
            return _scalar(node, keys)
        return (
            self.sequence(node, keys)
            if isinstance(node, yaml.SequenceNode)
            else self.mapping(node, keys)
        )

    def check_commas(self, node: Any, keys: KeyPath) -> None:
        """Refuse, or warn of, a list of numbers in which a comma may belong inside a number."""
        if isinstance(node, yaml.MappingNode) or (_LABEL_KEYS | _CAPTION_KEYS).intersection(keys):
            return
        written = self.text[node.start_mark.index : node.end_mark.index]
        comma = doubtful_comma(written.removeprefix("[").removesuffix("]"))
        if comma is None:
            return
        if comma.is_likely_misread:
            raise _error_at(node, comma.message)
        self.warnings[str(_error_at(node, comma.message))] = None

    def check_comment(self, node: Any, keys: KeyPath) -> None:
        """Warn if a comment cuts a caption short, as in `title: Table #3`."""
        is_caption = node.style is None and _CAPTION_KEYS.intersection(keys[-1:])
        if is_caption and _NUMBER_SIGN.match(self.text, node.end_mark.index):
            cause = "YAML takes the text from # onwards as a comment. To keep it, add quotes."
            self.warnings[str(_error_at(node, cause))] = None

    def merged_mappings(self, node: yaml.Node, keys: KeyPath) -> dict[str, Any]:
        """Return the entries that a `<<` key merges in. In a list, an earlier mapping wins."""
        merged: dict[str, Any] = {}
        for source in reversed(node.value if isinstance(node, yaml.SequenceNode) else [node]):
            if not isinstance(source, yaml.MappingNode):
                raise _error_at(node, "<< merges mappings. Write <<: *a, or <<: [*a, *b].")
            self.depth_of_merges += 1
            merged |= self.build(source, keys)
            self.depth_of_merges -= 1
        return merged

    def sequence(self, node: yaml.Node, keys: KeyPath) -> list[Any]:
        items: list[Any] = []
        for item in node.value:
            if items and has_unclosed_bracket(items[-1]) and isinstance(item, yaml.ScalarNode):
                items[-1] += f", {item.value}"
            else:
                self.lines[*keys, len(items)] = item.start_mark.line + 1
                items.append(self.build(item, (*keys, len(items))))
        return items

    def mapping(self, node: yaml.Node, keys: KeyPath) -> dict[str, Any]:
        found: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:  # Merges come first, so that the mapping's own keys win.
            if key.value == "<<":
                merged = self.merged_mappings(value, keys) | merged
        last = ""
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _error_at(key, "a key must be a plain word. Correct it.")
            if has_unclosed_bracket(found.get(last)) and value.value == "":
                found[last] += f", {key.value}"
            elif key.value == "<<":
                continue
            elif key.value.isdigit() and value.value == "" and isinstance(found.get(last), int):
                raise _error_at(
                    key,
                    f"YAML ends the value of {excerpt(last)} at the comma before {key.value}. "
                    "Write a number without commas, as in 1.5 or 1500, and a list in [brackets].",
                )
            elif key.value in found:
                first = self.lines[*keys, key.value]
                raise _error_at(
                    key,
                    f"key {excerpt(key.value)} is given twice, first on line {first}. Keep one.",
                )
            else:
                last = key.value
                self.lines[*keys, last] = key.start_mark.line + 1
                found[last] = self.build(value, (*keys, last))
        return merged | found


def _compose(text: str) -> yaml.Node | None:
    """Parse text into nodes. The nesting is checked first, because PyYAML's composer recurses."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, yaml.SafeLoader)):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > MAX_DEPTH or count > 2 * MAX_NODES:  # a node has at most two events
            raise _error_at(
                event,
                f"it nests deeper than {MAX_DEPTH} levels or exceeds {MAX_NODES:,} values. "
                "Simplify it.",
            )
    return yaml.compose(text, yaml.SafeLoader)


def _quote_formula(line: re.Match[str]) -> str:
    """Put a formula in single quotes, within which brackets and backslashes are plain text."""
    key, value = line[1], line[2].rstrip()
    if value.startswith('"'):
        if "\\" not in value.replace("\\\\", "") or not value.endswith('"'):
            return line[0]  # it is valid as it stands
        value = value[1:-1]
    else:
        value = re.sub(r" +#.*", "", value)
    return key + "'" + value.replace("'", "''") + "'"


def read_yaml(path: str | Path) -> Document:
    """Read a YAML file that holds a mapping, or raise an error that names the line."""
    name = display_name(path)
    text = decode(read_bytes(path, MAX_BYTES), name)
    if re.search(r"[:\[,] *[\u2018\u201c]", text):  # a word processor made the quotes curly
        text = re.sub("[\u2018\u2019]", "'", re.sub("[\u201c\u201d]", '"', text))
    text = _FORMULA.sub(_quote_formula, text).expandtabs(2)
    builder = _Builder(text)
    try:
        root = _compose(text)
        content = None if root is None else builder.build(root, ())
    except yaml.YAMLError as error:
        mark = getattr(error, "context_mark", None) or getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None)
        raise InputError(
            f"{name}{where}: this is not valid YAML "
            f"({problem or 'it holds a control character'}). Check the indentation "
            "and the brackets, and put text that holds a colon or a square bracket in quotes."
        ) from None
    except InputError as error:
        raise InputError(f"{name}, {error}") from None
    if not isinstance(content, dict):
        raise InputError(
            f"{name}: it must hold lines of key: value. `lifebayes init` writes an example."
        )
    return Document(name, content, builder.lines, tuple(f"{name}, {w}" for w in builder.warnings))
