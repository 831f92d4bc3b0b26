"""Interpret the headings and labels of a simulation table in terms of its study's design.

A result is identified by a label in each of several dimensions: the sample size, the true values,
the method, the loss, the estimand, the measure and so on. A heading is split into names by longest
match, and each name restricts one dimension.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from lifebayes.auditing.parse.glossary import (
    LOSSES,
    METHODS,
    SKIP,
    Glossary,
    by_key,
    is_limit,
    is_parameter_symbol,
    is_rank,
    key,
    spelled_out,
)
from lifebayes.auditing.parse.numbered_cases import NumberedCases, is_case_heading, planned_failures
from lifebayes.auditing.parse.removals import LISTED, schemes_with
from lifebayes.auditing.simulations import DERIVED, base_measure
from lifebayes.call_syntax import number_text
from lifebayes.inference.methods import BAYES
from lifebayes.io.table_config import canonical_label
from lifebayes.names import b_life_probability, printed_names
from lifebayes.simulation.design import Design
from lifebayes.simulation.index import RowIndex
from lifebayes.simulation.measures import blank_rows

# The names that papers use for each measure. An ambiguous name lists all its meanings, and the
# printed numbers later decide among them.
_MEASURES = by_key(printed_names("measure"))
_TARGETS = by_key(printed_names("target"))
_INTERVALS = by_key(printed_names("interval"))
_DIMENSIONS = by_key(
    {
        "n": "sample size, sample sizes, size",
        "method": "methods, estimation method, method of estimation",
        "target": "parameter, parameters, par, para, param, params",
        "measure": "measures, est, statistic, statistics, criterion, criteria, metric",
        "loss": "loss function, losses",
        "prior": "priors",
        "sampling": "scheme, schemes, censoring, censoring scheme, cs, pcs, sc, removals, plan",
        "truth": "true, true value, true values, actual, actual value, initial, initial value",
        "any": "estimator, estimators, scenario",
    }
)
_FILLERS = frozenset(
    map(key, ("of", "and", "hat", "loss", "function", "classical", "non bayesian"))
)
_ESTIMATES = ("estimate", "estimates", "est", "estimation")
# A pseudo-dimension for the power of ten by which a heading says that numbers are scaled.
POWER = "power of ten"
_TEN = r"(?:10{0,2}(?:,000)+|10(?:0{1,8}|\s*[-+]?[1-9])?)(?![\d.])"
_SCALED = re.compile(
    rf"(?:\u00d7|\*|(?<![a-z])x|multiplied by|divided by|units of)\s*({_TEN})"
    rf"|(?<![\d.=])({_TEN})\s*[\u00d7*]|(?<!\d)(?<!\d )(?:\bin )?(%)"
)
_TOKEN = re.compile(r"-?\d+\.?\d*(?:e-?\d+)?|[^\W\d_]+|\S")
_NUMBERS = re.compile(r"-?\d*\.?\d+(?:e-?\d+)?")
# Matches an assignment of tuples, such as `(a, b) = (1, 2)`.
_TUPLES = re.compile(r"\(([^()=]+,[^()=]+)\)\s*=\s*\(?([^()=]+)\)?")
# Matches the numeral in `II (a = 1, b = 2)`, where the values themselves define the case.
_NUMERAL_BEFORE_VALUES = re.compile(r"^\s*[IVX]+(?=[\s,]*[(:][^=]+=)")
_SIZES = re.compile(r"[nm]\d?(,[nm]\d?)*")
# Pseudo-dimensions for the planned number of failures, which selects schemes, and for a column that
# holds both the sample size and that number.
FAILURES, SIZE_AND_FAILURES = "number of failures", "pair (n, m)"
_FAILURES_HEADINGS = ("m", "r", "effectivesamplesize", "effectivesize")
# The index of the sample whose size each heading gives, in a study of several samples.
_SAMPLE_INDEX = {"m": 1} | {f"n{k + 1}": k for k in range(9)}
# The most tokens that are tried as one name, which bounds the work on a long title.
_MAX_NAME_TOKENS = 24


@dataclass(frozen=True)
class HeadingMeaning:
    """One meaning of a name: the labels that it allows in one dimension.

    A `weak` meaning is ignored if it would leave no result. A `bracketed` one was printed in
    brackets, and so may describe the bracketed numbers. An `assumed` one is that of a numbered
    case, which we took to follow the order of the config.
    """

    dimension: str
    labels: tuple[str, ...]
    weak: bool = False
    bracketed: bool = False
    assumed: bool = False


# The possible meanings of one name, with the likeliest first.
Word = tuple[HeadingMeaning, ...]


class UnknownWordError(Exception):
    """A heading or label contains a word that means nothing in this study."""


def _paired(match: re.Match[str]) -> str:
    """Rewrite `(a, b) = (1, 2)` as `a=1, b=2`."""
    pairs = zip(match[1].split(","), match[2].split(","), strict=False)
    return ", ".join(f"{name}={value}" for name, value in pairs)


def _power(match: re.Match[str]) -> Word:
    """Return the exponent in `1000`, `10-3`, `%`, or `103` that has lost its superscript."""
    rest = re.sub(r"[\s,+-]", "", match[1] or match[2] or "100")[2:]
    return (HeadingMeaning(POWER, (rest if rest.strip("0") else str(len(rest) + 1),)),)


class Vocabulary:
    """Translates printed words into the labels of one study.

    `labels` lists the study's labels in each dimension. `symbols` collects the paper's own symbols
    for the parameters as they are recognised.
    """

    def __init__(self, design: Design, glossary: Glossary) -> None:
        self.design, self.glossary = design, glossary
        self.index = RowIndex(blank_rows(design))
        self.labels = {
            d: [text for text in texts if text] for d, texts in self.index.places.items()
        }
        self._dimensions = {key(d): d for d in self.labels} | _DIMENSIONS
        self._truths = {key(name): f"true_{name}" for name in design.family.names}
        self.symbols: dict[str, str] = {}
        self.cases = NumberedCases(design)
        self._schemes_by_failures: dict[str, tuple[str, ...]] = {}
        for cell in design.cells:
            for count in planned_failures(cell):
                earlier = self._schemes_by_failures.get(count, ())
                self._schemes_by_failures[count] = tuple(dict.fromkeys((*earlier, cell.sampling)))
        if self._schemes_by_failures and not design.cells[0].sizes:
            self.labels[FAILURES] = list(self._schemes_by_failures)
            self._dimensions |= dict.fromkeys(_FAILURES_HEADINGS, FAILURES)
            for pair in ("n,m", "n,r"):
                self._dimensions |= dict.fromkeys((pair, f"({pair})"), SIZE_AND_FAILURES)
        self.has_interval_limits = False  # whether the table has the limits of intervals
        self._cache: dict[tuple[str, bool], list[Word]] = {}

    def dimension(self, heading: str) -> str | None:
        """Return the dimension that a column of labels under this heading would hold, or None."""
        name = key(self.glossary(heading))
        sizes = "n" if self.design.cells[0].sizes and _SIZES.fullmatch(name.strip("()")) else None
        cases = "any" if len(name) > 1 and is_case_heading(name) else None
        return self._truths.get(name) or self._dimensions.get(name) or sizes or cases

    def is_label(self, number: str) -> bool:
        """Return whether a number is written as a size, a true value or a case's number is."""
        if pair := re.fullmatch(r"\((\d+), ?(\d+)\)", number):
            return pair[1] in self.labels["n"] and pair[2] in self.labels.get(FAILURES, ())
        if len(number) == 1 and number.isdigit() and self.cases.has_several:
            return True
        dimensions = ("n", FAILURES, *self._truths.values())
        return any(number in self.labels.get(dimension, ()) for dimension in dimensions)

    def _labels_with_arguments(
        self, dimension: str, name: str, numbers: list[str]
    ) -> tuple[str, ...]:
        """Return the labels whose arguments include `numbers`, and that have `name` if given."""
        wanted = {number_text(float(number)) for number in numbers}
        return tuple(
            label
            for label in self.labels[dimension]
            for head, _, arguments in [label.partition("(")]
            if key(name) in ("", key(head)) and wanted <= set(_NUMBERS.findall(arguments))
        )

    def _labels_named(self, text: str) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Yield each dimension with the labels, if any, that a name may mean in it."""
        name, labels = key(text), self.labels
        for dimension in ("method", "measure", "target", "loss", "prior", "sampling", "interval"):
            matching = [label for label in labels[dimension] if key(label) == name]
            if not (dimension == "measure" and name in _MEASURES):
                yield dimension, tuple(matching)
        if text.endswith(")"):
            for dimension in ("loss", "target", "sampling"):
                spelt = canonical_label(self.design, dimension, text)
                if spelt in labels[dimension]:
                    yield dimension, (spelt,)
        methods = [*BAYES] if name in ("bayes", "bayesian", "be") else [METHODS.get(name)]
        if name.endswith("es"):  # MLEs
            methods = [*methods, METHODS.get(name[:-1], name[:-1])]
        yield "method", tuple(method for method in labels["method"] if method in methods)
        if call := re.fullmatch(r"([a-z]+)(?:\((?:t|x|([-\d.,]+))\))?", name):
            numbers = _NUMBERS.findall(call[2] or "")
            yield (
                "loss",
                self._labels_with_arguments("loss", LOSSES.get(call[1], call[1]), numbers),
            )
            yield (
                "target",
                self._labels_with_arguments("target", _TARGETS.get(call[1], call[1]), numbers),
            )
        yield "interval", tuple(i for i in labels["interval"] if i == _INTERVALS.get(name))
        probability = b_life_probability(name)
        if probability is not None:
            yield "target", self._labels_with_arguments("target", "quantile", [str(probability)])
        if name == "r":  # stress-strength reliability
            yield "target", self._labels_with_arguments("target", "exceeds", [])
        measures = _MEASURES.get(name, "").split() or [m for m in DERIVED if key(m) == name]
        yield (
            "measure",
            tuple(measure for measure in measures if base_measure(measure) in labels["measure"]),
        )

    def _assignment(self, name: str, number: str) -> Word:
        """Interpret an assignment such as `n = 20`, `theta = 1.5`, or a loss's `c = -1`."""
        dimension, label = self.dimension(name), number_text(float(number))
        if dimension == FAILURES:
            schemes = self._schemes_by_failures.get(label)
            return (HeadingMeaning("sampling", schemes),) if schemes else ()
        if dimension == "truth" or (dimension and label in self.labels.get(dimension, ())):
            return (HeadingMeaning(dimension, (label,)),)
        if dimension or not is_parameter_symbol(name):
            return ()
        is_time = key(name) in ("t", "x")
        order = ("target", "sampling", "loss") if is_time else ("loss", "sampling", "target")
        word = tuple(
            HeadingMeaning(d, matching)
            for d in order
            if (matching := self._labels_with_arguments(d, "", [number]))
        )
        owners = [d for d in self._truths.values() if label in self.labels[d]]
        # A Greek letter usually names a parameter, but these three often name a loss's constant.
        greek = len(key(name)) > 2 and key(name) not in ("delta", "gamma", "tau")
        if len(owners) == 1 and (greek or not word):  # the paper's own symbol for that parameter
            self.symbols[key(name)] = owners[0].removeprefix("true_")
            self.glossary = Glossary({**self.symbols, **self.glossary.meanings})
            return (HeadingMeaning(owners[0], (label,)),)
        return word

    def _meanings(self, text: str) -> list[Word] | None:
        """Interpret one complete name. A filler gives an empty list, and an unknown name None."""
        name, equals, number = text.rpartition("=")
        number = number.strip()
        if equals and _NUMBERS.fullmatch(number) and "(" not in name:
            word = self._assignment(name, number)
            if not word:
                return None
            # `theta = 1.5` also suggests that the numbers below are estimates of theta.
            named = tuple(t for t in self.labels["target"] if key(t) == key(self.glossary(name)))
            return [word, (HeadingMeaning("target", named, weak=True),)] if named else [word]
        candidates = dict.fromkeys(self._labels_named(text))
        word = tuple(
            HeadingMeaning(dimension, labels) for dimension, labels in candidates if labels
        )
        if word:
            return [word]
        if case := self.cases.labels(text):
            return [
                (HeadingMeaning(dimension, labels, assumed=True),)
                for dimension, labels in case.items()
            ]
        if text in self.labels["n"]:
            return [(HeadingMeaning("n", (text,)),)]
        if key(text) in _ESTIMATES:
            return [(HeadingMeaning("measure", ("mean",), weak=True),)]
        if key(text) in (SKIP, "mcse") or is_rank(text) or is_limit(text):
            self.has_interval_limits |= is_limit(text)
            return [(HeadingMeaning(SKIP, ()),)]
        return [] if key(text) in _FILLERS or key(text) in self._dimensions else None

    def is_name(self, text: str) -> bool:
        return bool(self._meanings(spelled_out(self.glossary(text)).lower()))

    def _longest(self, text: str, spans: list[tuple[int, int]]) -> tuple[int, list[Word] | None]:
        """Find the longest name that the tokens begin with, and return its length and meanings."""
        for size in range(min(len(spans), _MAX_NAME_TOKENS), 0, -1):
            part = text[spans[0][0] : spans[size - 1][1]]
            if not key(part) or (spans[size:] and text[spans[size][0]] == "="):
                continue
            if key(part) in self.glossary.meanings:
                return size, Vocabulary(self.design, Glossary()).words(self.glossary(part))
            if (words := self._meanings(part)) is not None:
                return size, words
        return 1, None

    def words(self, heading_text: str, *, leniently: bool = False) -> list[Word]:
        """Return the meanings of all the names in a heading or a label.

        An unknown word raises UnknownWordError. With `leniently`, which is for titles and notes,
        unknown words are skipped and every meaning is weak.
        """
        if (heading_text, leniently) in self._cache:
            return self._cache[heading_text, leniently]
        mapped = key(heading_text) in self.glossary.meanings
        if not (leniently or mapped):
            # A loss or a scheme in the config's syntax is matched whole, to keep its signs.
            for dimension in ("loss", "sampling"):
                label = canonical_label(self.design, dimension, heading_text)
                if label in self.labels[dimension]:
                    return [(HeadingMeaning(dimension, (label,)),)]
        meanings: list[Word] = []
        text = heading_text
        if not mapped:
            for match in LISTED.finditer(heading_text):
                if schemes := schemes_with(match[1], self.labels["sampling"]):
                    meanings.append((HeadingMeaning("sampling", schemes, weak=leniently),))
                    text = text.replace(match[0], " ")
        text = _NUMERAL_BEFORE_VALUES.sub("", text)
        text = _TUPLES.sub(_paired, spelled_out(text).lower())
        meanings, text = [*meanings, *map(_power, _SCALED.finditer(text))], _SCALED.sub(" ", text)
        spans = [token.span() for token in _TOKEN.finditer(text)]
        while spans:
            (start, end), (size, words) = spans[0], self._longest(text, spans)
            if words is None and not leniently and any(map(str.isalnum, text[start:end])):
                raise UnknownWordError(heading_text)
            inside = text[:start].count("(") > text[:start].count(")")
            meanings += [
                tuple(replace(t, bracketed=inside, weak=t.weak or leniently) for t in word)
                for word in words or ()
            ]
            spans = spans[size:]
        return self._cache.setdefault((heading_text, leniently), meanings)

    def hints(self, prose: str) -> list[HeadingMeaning]:
        """Return the meanings in a title or note that no other word of it contradicts."""
        prose = re.sub(r"\bestimat\w*", "", prose[:2000], flags=re.I)
        prose = re.sub(r"\b(case|set|scenario|scheme)[ -]*[\divx]+\b", "", prose, flags=re.I)
        terms = [word[0] for word in self.words(prose, leniently=True)]
        measures = [k for k, term in enumerate(terms) if term.dimension == "measure"]
        if measures and re.search("parenthes|bracket", prose, re.I):
            last = terms[measures[-1]].labels
            terms = [replace(t, bracketed=True) if t.labels == last else t for t in terms]

        def kind(term: HeadingMeaning) -> tuple[str, bool]:
            return term.dimension, term.bracketed and term.dimension == "measure"

        def is_alone(term: HeadingMeaning) -> bool:
            return all(t.labels == term.labels for t in terms if kind(t) == kind(term))

        return [term for term in terms if term.dimension != SKIP and is_alone(term)]

    def _sizes(self, heading: str, text: str) -> tuple[str, ...]:
        """Match the sizes of several samples: all as `(10, 20)`, or one under n, m, n1 or n2."""
        name, numbers = key(heading).strip("()"), _NUMBERS.findall(text)
        if not _SIZES.fullmatch(name) and self.dimension(heading) != "n":
            return ()
        k = _SAMPLE_INDEX.get(name, 0)
        place = slice(None) if len(numbers) > 1 else slice(k, k + 1)
        matching = (c for c in self.design.cells if [*map(str, c.sizes[place])] == numbers)
        return tuple(dict.fromkeys(str(cell.size_label) for cell in matching if cell.sizes))

    def labelled(self, heading: str, text: str) -> list[Word]:
        """Return the meanings of a row label, using its column's heading to resolve ambiguity."""
        dimension = self.dimension(heading)
        if heading and _NUMBERS.fullmatch(self.glossary(text)):  # as after --map II=2.5
            text = self.glossary(text)
        is_numeral = key(text) not in self.glossary.meanings and is_case_heading(heading)
        if (
            is_numeral
            and dimension in ("sampling", "any")
            and self.cases.labels(f"{heading} {text}")
        ):
            return self.words(f"{heading} {text}")
        if dimension == SIZE_AND_FAILURES and len(numbers := re.findall(r"\d+", text)) == 2:
            with suppress(UnknownWordError):
                return self.words(f"n={numbers[0]}, m={numbers[1]}")
        if sizes := self._sizes(heading, text):
            return [(HeadingMeaning("n", sizes),), (HeadingMeaning("n", (text,), weak=True),)]
        if _NUMBERS.match(spelled_out(text).lstrip("(")) and heading:
            with suppress(UnknownWordError):
                return self.words(f"{heading}={text}")
        words = self.words(text)
        in_dimension = [
            tuple(term for term in word if term.dimension == dimension) for word in words
        ]
        return [chosen or word for chosen, word in zip(in_dimension, words, strict=True)]

    def examples(self) -> Mapping[str, list[str]]:
        """Return the study's main labels, to list in an error message."""
        return {
            d: self.labels[d] for d in ("measure", "method", "target", "loss") if self.labels[d]
        }
