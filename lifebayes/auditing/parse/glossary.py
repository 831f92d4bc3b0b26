"""Normalise the words of a table, and apply the meanings that the user gives with `--map`."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from lifebayes.call_syntax import as_list
from lifebayes.errors import InputError, excerpt
from lifebayes.names import printed_names

# The meaning that leaves a row or a column out of the audit.
SKIP = "skip"
# A file with more unknown words than this is probably not the intended table.
_MAX_UNKNOWN_WORDS = 30
LIMITS_NOTE = "The limits of intervals were not judged."

_FONT = re.compile(
    r"\\(?:text\w*|math\w*|bm|boldsymbol|emph|underline|(?:wide)?(?:hat|tilde)|bar|overline)"
    r"\s*\{([^{}]*)\}"
)
_NOISE = re.compile(r"\$|\\(?:bf(?:series)?|it|left|right)\b|\\[,;! ]|</?(?:b|i)>")
_HAT = re.compile(r"\\(?:wide)?hat\b")
_LETTER = re.compile(
    r"([a-z]|alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi"
    r"|psi|omega|par(ameter)?)\d?"
)
_RANK = re.compile(r"(sigma|∑|sum|sumof|partial|overall|total)?rank(s|ing)?")
_LIMIT = re.compile(r"(\d\d%)?((lower|upper)(bound|limit|ci|cl)?|[lu](cl|b)|(2|97)\.5%)")
_STRONG = re.compile(r"(\*\*|__)(.+?)\1")


def untypeset(text: str) -> str:
    """Remove the font commands and escapes of LaTeX, Markdown and HTML."""
    text, count = _NOISE.sub("", re.sub("<br>|</?sub>", " ", text)), 1
    while count:
        text, count = _FONT.subn(r"\1", text)
    text = _HAT.sub("", text).replace("\\ast", "*")
    text = text.replace("\\times", "\u00d7").replace("\\cdot", "\u00d7").replace("\\pm", "±")
    text = text.replace("{\\ell}", "l").replace("\\ell", "l").replace("\\sim", "~")
    return " ".join(_STRONG.sub(r"\2", text).replace("\\", "").split()).removeprefix("'")


def spelled_out(text: str) -> str:
    """Replace Greek letters by their names, drop accents, and make subscripts and dashes plain."""

    def plain(character: str) -> str:
        name = unicodedata.name(character, "")
        if name.startswith("GREEK"):
            return f" {name.split()[-1].lower().replace('lamda', 'lambda')} "
        if "MINUS" in name or "DASH" in name or character == "\u2217":
            return "*" if character == "\u2217" else "-"
        if character in "{}":
            return " "
        return "" if unicodedata.combining(character) or character == "^" else character

    text = "".join(map(plain, unicodedata.normalize("NFKD", text.replace("\u02c6", ""))))
    return re.sub(r"\bvar(?=theta|phi|rho|sigma|epsilon)", "", text).strip()


@lru_cache(maxsize=4096)  # A table repeats its few words in every row.
def key(text: str) -> str:
    """Return the form in which names are compared: without case, spaces or punctuation."""
    return re.sub(
        r"(?<!\d)\.|\.(?!\d)|[\s_'\u2019:]|(?<=[a-z])-(?=[a-z])", "", spelled_out(text).lower()
    )


def is_parameter_symbol(text: str) -> bool:
    """Return whether the text may be a paper's own symbol for a parameter, such as `beta1`."""
    return bool(_LETTER.fullmatch(key(text).replace("hat", "")))


def is_rank(text: str) -> bool:
    return bool(_RANK.fullmatch(key(text)))


def is_limit(text: str) -> bool:
    """Return whether the text is the heading of a lower or upper limit of an interval."""
    return bool(_LIMIT.fullmatch(key(text)))


def by_key(names: Mapping[str, str]) -> dict[str, str]:
    """Invert a table of {meaning: comma-separated names} into {key of a name: meaning}."""
    return {key(name): meaning for meaning, listed in names.items() for name in listed.split(",")}


METHODS = by_key(printed_names("method"))
LOSSES = by_key(printed_names("loss"))


@dataclass
class UnknownWords:
    """Collects the words of a table that are not understood, so that one error reports them all.

    The error suggests no meanings, because a wrong one would give a confident, wrong audit. Its
    `--map` line skips each word, and so can be run as it stands.
    """

    _problems: dict[str, str] = field(default_factory=dict)
    _choices: dict[str, None] = field(default_factory=dict)

    def add(self, word: str, line: int, problem: str, *choices: str) -> None:
        """Record a word, a sentence on what is wrong, and sentences that list possible meanings."""
        self._problems.setdefault(word, f"row {line}: {problem}")
        self._choices |= dict.fromkeys(choices)

    def __bool__(self) -> bool:
        return bool(self._problems)

    def raise_if_any(self) -> None:
        if not self._problems:
            return
        words = list(self._problems)[:_MAX_UNKNOWN_WORDS]
        first, *rest = (self._problems[word] for word in words)
        sentences = [first, *(problem[0].upper() + problem[1:] for problem in rest)]
        if len(self._problems) > len(words):
            sentences.append(f"There are {len(self._problems) - len(words):,} more.")
        # `key` ignores apostrophes, so they can be left out of the quoted option.
        quotable = (word.replace("'", "") for word in words)
        options = " ".join(f"--map '{word}={SKIP}'" for word in quotable)
        advice = f"In these options, replace {SKIP} by the meaning of each word that is needed:"
        raise InputError(" ".join([*sentences, *self._choices, advice, f"{options}."]))


@dataclass(frozen=True)
class Glossary:
    """The user's meanings for the words of one table.

    Calling it returns the meaning of a word, or the word itself if it has none.
    """

    meanings: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Mapping[str, str] | list[str] | str | None) -> "Glossary":
        if isinstance(given, Mapping):
            return cls({key(str(word)): str(meaning) for word, meaning in given.items()})
        meanings = {}
        for text in as_list(given):
            word, equals, meaning = str(text).partition("=")
            if meaning.endswith(f"={SKIP}"):  # The word is itself an assignment, such as n=25.
                word, equals, meaning = str(text).rpartition("=")
            if not (equals and key(word)):
                raise InputError(f"--map {excerpt(text)} maps nothing. Write --map 'AvB=bias'.")
            meanings[key(word)] = meaning.strip()
        return cls(meanings)

    def __call__(self, text: str) -> str:
        return self.meanings.get(key(text), text)
