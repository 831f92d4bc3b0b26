"""Audit a printed table of a distribution's properties, such as its moments and quantiles.

The table has a row, or a column, for each set of parameter values. It gives those values under the
parameters' names, or as in "shape = 2, scale = 1", which may also be a title or a line by itself.
A value that is left blank is the one above it.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from lifebayes.auditing.cells import Finding, PrintedCell, record_violation
from lifebayes.auditing.parse.blocks import lines_of
from lifebayes.auditing.parse.glossary import (
    SKIP,
    Glossary,
    UnknownWords,
    by_key,
    key,
    spelled_out,
)
from lifebayes.auditing.printed import Printed, is_blank
from lifebayes.auditing.result import AuditOutcome
from lifebayes.auditing.values import Value
from lifebayes.auditing.verdicts import judge
from lifebayes.distributions.checks import validated_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.frozen import Distribution
from lifebayes.errors import InputError, excerpt, in_file, pluralize
from lifebayes.inference.specification import Progress
from lifebayes.io.grid import Grid

NOT_FINITE = Finding(
    "moment_is_not_finite",
    "The quantity needs a moment that is infinite at these parameter values. A numerical "
    "integration over a finite range would still return a number.",
)


@dataclass(frozen=True)
class Definition:
    """One meaning of a heading. It exists only if the moment of the given `order` is finite."""

    name: str
    value: Callable[[Distribution], float]
    order: int = 0


def _raw_moment(order: int) -> Definition:
    return Definition(f"raw moment of order {order}", lambda d: d.moment(order), order)


def _central_moment(order: int) -> Definition:
    name = f"central moment of order {order}"
    return Definition(name, lambda d: d.expect(lambda x: (x - d.mean()) ** order), order)


def _quantile(p: float) -> Definition:
    return Definition(f"{p:g}-quantile", lambda d: d.ppf(p))


def _bowley_skewness(distribution: Distribution) -> float:
    lower, median, upper = distribution.ppf([0.25, 0.5, 0.75])
    return float((upper - 2 * median + lower) / (upper - lower))


def _moors_kurtosis(distribution: Distribution) -> float:
    """Return the kurtosis of Moors, in which e_k is the k-th octile, the quantile at k/8."""
    e1, e2, e3, e5, e6, e7 = distribution.ppf([k / 8 for k in (1, 2, 3, 5, 6, 7)])
    return float((e7 - e5 + e3 - e1) / (e6 - e2))


_BOWLEY = Definition("Bowley skewness", _bowley_skewness)
_MOORS = Definition("Moors kurtosis", _moors_kurtosis)
_EXCESS_KURTOSIS = Definition("excess kurtosis", lambda d: d.stats("k"), 4)

# The headings of each property, and its definitions in the literature with the usual one first.
_PROPERTIES = {
    "mean, E(X), mu, average, expected value": [Definition("mean", Distribution.mean, 1)],
    "variance, var, Var(X), V(X), sigma2": [Definition("variance", Distribution.var, 2)],
    "sd, standard deviation, std, std dev, sigma": [
        Definition("standard deviation", Distribution.std, 2)
    ],
    "cv, coefficient of variation": [
        Definition("coefficient of variation", lambda d: d.std() / d.mean(), 2),
        Definition("percentage coefficient of variation", lambda d: 100 * d.std() / d.mean(), 2),
    ],
    "index of dispersion, dispersion index, di, id, iod": [
        Definition("index of dispersion", lambda d: d.var() / d.mean(), 2)
    ],
    "skewness, skew, sk, cs, coefficient of skewness, gamma1, beta1": [
        Definition("skewness", lambda d: d.stats("s"), 3),
        Definition("squared skewness", lambda d: d.stats("s") ** 2, 3),
        _BOWLEY,
    ],
    "kurtosis, kurt, ku, ck, coefficient of kurtosis, gamma2, beta2": [
        Definition("kurtosis", lambda d: d.stats("k") + 3, 4),
        _EXCESS_KURTOSIS,
        _MOORS,
    ],
    "excess kurtosis": [_EXCESS_KURTOSIS],
    "bowley, bowley skewness, bowleys skewness, galton skewness": [_BOWLEY],
    "moors, moors kurtosis": [_MOORS],
    "q1, first quartile, 1st quartile, lower quartile": [_quantile(0.25)],
    "median, q2": [Definition("median", Distribution.median)],
    "q3, third quartile, 3rd quartile, upper quartile": [_quantile(0.75)],
    "iqr, interquartile range": [
        Definition("interquartile range", lambda d: d.ppf(0.75) - d.ppf(0.25))
    ],
    "mode": [Definition("mode", Distribution.mode)],
    "entropy, shannon entropy": [
        Definition("Shannon entropy", Distribution.entropy),
        Definition("Shannon entropy in bits", lambda d: d.entropy() / math.log(2)),
    ],
}
_HEADINGS = by_key({headings: headings for headings in _PROPERTIES})
_CHOICES = (
    "A property is one of mean, variance, sd, cv, index of dispersion, skewness, kurtosis, median, "
    "mode, iqr and entropy, a moment such as E(X^2), or a quantile such as Q(0.9)."
)
_ONE_BLOCK = "Put each block of the table in a file of its own, and list the files under printed."
# The headings of columns that hold no result.
_LABELS = frozenset(map(key, ("set", "case", "no", "scenario", "hazard shape")))
# The headings above a column of probabilities, in a table with a row for each quantile.
_PROBABILITY_HEADINGS = ("p", "q", "u", "probability", "quantile")
# This matches a normalised heading such as e(x2), mu2 or m2, and captures the order of the moment.
_MOMENT = re.compile(r"e[(\[][xty](\d)[)\]]|(?:mu|m)\u2032?(\d)\u2032?")
# This matches q(0.9), x0.9 or p=0.9 and captures the probability, or 90% and the percentage.
_QUANTILE = re.compile(r"(?:[qx]\(?|[pqu]=)(0?\.\d+)\)?|(\d\d?(?:\.\d+)?)%")
# This matches "shape = 2.5" and captures the name and the number, but not a fraction such as 1/2.
_ASSIGNMENT = re.compile(r"(\w+)\s*=\s*([-+]?(?:\d*\.\d+|\d+)(?:e[-+]?\d+)?)(?![\d/]|\.\d)")
_INFINITE = ("inf", "infinite", "infinity", "infty", "∞", "undefined")


def _definitions(heading: str) -> list[Definition]:
    """Return the meanings of a heading, or an empty list if it names no property."""
    heading = heading.replace("prime", "'")  # from LaTeX's \prime
    word = key(heading)
    if word in _HEADINGS:
        return _PROPERTIES[_HEADINGS[word]]
    if moment := _MOMENT.fullmatch(word):
        order = int(moment[1] or moment[2])
        has_prime = any(prime in heading for prime in "'\u2019\u2032")
        if moment[1] or has_prime or order == 1:
            return [_raw_moment(order)]
        # Without a prime it may be a central moment, or the prime was lost in copying.
        return [_raw_moment(order), _central_moment(order)]
    if quantile := _QUANTILE.fullmatch(word):
        return [_quantile(float(quantile[1]) if quantile[1] else float(quantile[2]) / 100)]
    return []


@dataclass(frozen=True)
class PrintedProperty:
    """One printed cell, with its heading and the distribution that it describes."""

    cell: PrintedCell
    heading: str
    definitions: Sequence[Definition]
    distribution: Distribution


# A row of the table: each cell's text, with its line and column in the file.
_Place = tuple[int, int]
_Row = list[tuple[str, _Place]]


def _line_number(row: _Row) -> int:
    """Return the line of the file on which the first cell of a row stands."""
    _, (line, _) = row[0]
    return line


@dataclass
class _PropertyReader:
    """Reads the rows in order. `values` holds the latest printed value of each parameter."""

    family: Family
    glossary: Glossary
    values: dict[str, float] = field(default_factory=dict)
    unknown: UnknownWords = field(default_factory=UnknownWords)

    def parameter(self, text: str) -> str | None:
        return {key(name): name for name in self.family.names}.get(key(self.glossary(text)))

    def definitions(self, text: str) -> list[Definition]:
        return [] if self.parameter(text.partition("=")[0]) else _definitions(self.glossary(text))

    def read_assignments(self, text: str, line: int) -> bool:
        """Take the values in a text such as "a = 1, b = 2". Return whether there were any."""
        assignments = _ASSIGNMENT.findall(spelled_out(text))
        distinct_names = {name for name, _ in assignments}
        if len(distinct_names) < len(set(assignments)):
            raise InputError(f"row {line}: it gives a parameter several values. {_ONE_BLOCK}")
        for word, number in assignments:
            if name := self.parameter(word):
                self.values[name] = float(number)
            elif self.glossary(word) != SKIP:
                self._add_unknown(word, line)
        return bool(assignments)

    def _add_unknown(self, word: str, line: int) -> None:
        parameters = f"The parameters of {self.family.name} are {', '.join(self.family.names)}."
        problem = f"unknown property or parameter {excerpt(word)}."
        self.unknown.add(word, line, problem, _CHOICES, parameters)

    def _read_values(self, heading: str, text: str, line: int) -> bool:
        """Take the values under a heading such as "a" or "(a, b)". Return whether it is one."""
        names = [self.parameter(word) for word in heading.strip("()").split(",")]
        if not all(names):
            return False
        numbers = [Printed.read(word) for word in text.strip("()").split(",")]
        if len(numbers) != len(names) or not all(numbers):
            raise InputError(
                f"row {line}: {excerpt(text)} is not a value of {heading}. Correct it."
            )
        self.values |= {str(n): one.value for n, one in zip(names, numbers, strict=True) if one}
        return True

    def results(self, headings: Sequence[str], row: _Row) -> list[tuple[str, Printed, _Place]]:
        """Take the parameter values from a row, and return its results with their headings."""
        results = []
        for k, (text, place) in enumerate(row):
            heading = headings[k] if k < len(headings) else ""
            if is_blank(text) or self.glossary(heading) == SKIP or key(text) in _INFINITE:
                continue
            if self.read_assignments(text, place[0]) or self._read_values(heading, text, place[0]):
                continue
            if self.definitions(heading):
                printed = Printed.read(text)
                if printed is None:
                    raise InputError(
                        f"row {place[0]}: {excerpt(text)} is not a number. Correct it."
                    )
                results.append((heading, printed, place))
            elif key(heading) not in _LABELS and re.search(r"\d", text):
                if text.startswith("(") and "," in text:
                    names = ", ".join(self.family.names)
                    raise InputError(
                        f"row {place[0]}: the values {text} have no names. Head them with the "
                        f"parameters in their order, as in ({names})."
                    )
                if not heading:
                    raise InputError(f"row {place[0]}: {excerpt(text)} has no heading. Add one.")
                self._add_unknown(heading, place[0])
        return results


def _rows(grid: Grid, reader: _PropertyReader) -> list[_Row]:
    """Return the table with a row for each set of values, transposing it if necessary."""
    lines, is_space_separated = lines_of(grid)
    rows: list[_Row] = []
    width = 0  # of the latest row of headings
    for number, cells in lines:
        if is_space_separated and "=" in "".join(cells):  # Spaces have split each assignment.
            cells[:] = re.sub(r"\s*=\s*", "=", " ".join(cells)).split()
        if any(map(reader.definitions, cells[1:])):
            width = len(cells)
        elif is_space_separated and all(map(Printed.read, cells)):
            # In pasted text, the blanks under a repeated value have left no trace.
            cells[:0] = [""] * (width - len(cells))
        rows.append([(text, (number, k)) for k, text in enumerate(cells)])

    top_left_heading = next((key(row[0][0]) for row in rows if len(row) > 1), "")
    if top_left_heading in _PROBABILITY_HEADINGS and not reader.parameter(top_left_heading):
        for row in rows:
            text, place = row[0]
            if re.fullmatch(r"0?\.\d+", text):
                row[0] = f"Q({text})", place
    properties_in_first_column = sum(
        bool(reader.definitions(row[0][0])) for row in rows if len(row) > 1
    )
    most_properties_in_a_row = max(
        sum(bool(reader.definitions(text)) for text, _ in row) for row in rows
    )
    if most_properties_in_a_row > 1 or not properties_in_first_column:
        return rows
    titles = [row for row in rows if len(row) == 1]
    body = [row for row in rows if len(row) > 1]
    if any(_line_number(body[0]) < _line_number(row) < _line_number(body[-1]) for row in titles):
        raise InputError(f"a line of text divides the table. {_ONE_BLOCK}")
    return [*titles, *map(list, zip_longest(*body, fillvalue=("", (0, 0))))]


def read_properties(
    grid: Grid, family: Family, sets: Sequence[Mapping[str, float]], glossary: Glossary
) -> list[PrintedProperty]:
    """Read a table of properties.

    `sets` holds the parameter values of the paper's section. They supply a value that the table
    does not give, if that is the same in all the sets. If the table gives no value at all, its rows
    are taken to be those sets in their order.
    """
    reader = _PropertyReader(family, glossary)
    parsed_rows = []  # Each item holds the parameter values of a row, and its printed results.
    headings: list[str] = []
    for row in _rows(grid, reader):
        texts = [text for text, _ in row]
        is_title = len(texts) == 1 or re.match(r"(?i)table\b|notes?\b", texts[0])
        if not is_title and any(map(reader.definitions, texts)):
            headings = texts
            named = [key(text) for text in texts if reader.definitions(text)]
            if len(set(named)) < len(named):
                raise InputError(f"row {_line_number(row)}: a property appears twice. {_ONE_BLOCK}")
        elif is_title or not headings:
            reader.read_assignments(" ".join(texts), _line_number(row))
        elif results := reader.results(headings, row):
            parsed_rows.append((dict(reader.values), results))
    reader.unknown.raise_if_any()
    if not parsed_rows:
        raise InputError(f"it has no numbers under the name of a property. {_CHOICES}")

    constant = {k: value for k, value in sets[0].items() if all(s[k] == value for s in sets)}
    if not reader.values and len(parsed_rows) == len(sets):
        parsed_rows = [
            (dict(values), results) for values, (_, results) in zip(sets, parsed_rows, strict=True)
        ]
    properties = []
    for values, results in parsed_rows:
        _, _, (line, _) = results[0]
        with in_file(f"row {line}"):
            missing = [name for name in family.names if name not in constant | values]
            if missing:
                raise InputError(f"it gives no value of {missing[0]}. Add a column for it.")
            distribution = Distribution(family, validated_values(family, constant | values))
        for heading, printed, place in results:
            labels = {"distribution": repr(distribution), "quantity": heading}
            cell = PrintedCell(labels, printed, place=place, heading=heading)
            definitions = reader.definitions(heading)
            properties.append(PrintedProperty(cell, heading, definitions, distribution))
    return properties


def _best_definition(column: Sequence[PrintedProperty]) -> Definition:
    """Choose the definition of a column's heading that the paper appears to have used.

    It is the usual one, unless another reproduces more of the cells and over half of them.
    """

    def matches(definition: Definition) -> int:
        return sum(
            Value(float(definition.value(one.distribution))).matches(one.cell.printed)
            for one in column
        )

    usual, *others = column[0].definitions
    matches_to_exceed = max(matches(usual), len(column) // 2) if others else 0
    return next((other for other in others if matches(other) > matches_to_exceed), usual)


def audit_properties(properties: Sequence[PrintedProperty], progress: Progress) -> AuditOutcome:
    """Compare each printed property with its value."""
    columns = defaultdict(list)
    for one in properties:
        columns[one.heading].append(one)
    notes = []
    for index, (heading, column) in enumerate(columns.items()):
        progress("properties", index, len(columns))
        definition = _best_definition(column)
        if definition is not column[0].definitions[0]:
            notes.append(f"The heading {excerpt(heading)} is taken as the {definition.name}.")
        for one in column:
            if definition.order and math.isinf(one.distribution.moment(definition.order)):
                record_violation(NOT_FINITE, [one.cell])
            else:
                one.cell.computed = Value(float(definition.value(one.distribution)))
    cells = [one.cell for one in properties]
    sets = pluralize(len({cell["distribution"] for cell in cells}), "set")
    return AuditOutcome(
        f"Audit of the properties of {properties[0].distribution.name}",
        f"We computed the table's properties at its {sets} of parameter values.",
        [judge(cell) for cell in cells],
        [{**cell.labels, "printed": cell.printed.text} for cell in cells],
        notes,
    )
