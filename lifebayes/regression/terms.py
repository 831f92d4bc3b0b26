"""Parse a formula in Wilkinson-Rogers notation, such as `scale ~ arrhenius(temp) + supplier`.

The notation follows R's. The text is only parsed, and is never executed as code.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from lifebayes.call_syntax import MAX_LENGTH, NUMBER, number_text
from lifebayes.errors import InputError, excerpt
from lifebayes.numerics.arrays import Array

PER_ELECTRONVOLT = 11604.518  # kelvin: the reciprocal of Boltzmann's constant
MAX_TERMS = 200
EXAMPLE = "'scale ~ arrhenius(temp) + log(kv) + supplier'"

Transform = Callable[[Array], Array]

TRANSFORMS: dict[str, Transform] = {
    "log": np.log,
    "ln": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "inverse": lambda x: 1 / x,
    "logit": lambda x: np.log(x / (1 - x)),
}
_TO_KELVIN: dict[str, Transform] = {
    "c": lambda t: t + 273.15,
    "k": lambda t: t,
    "f": lambda t: (t + 459.67) / 1.8,
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_CALL = re.compile(r"(\w*)\s*\((.*)\)", re.DOTALL)
# A column name that contains operators is replaced, during parsing, by one character from Unicode's
# private use area, which starts here.
_FIRST_PLACEHOLDER = 0xF0000


@dataclass(frozen=True)
class Covariate:
    """A function of one column, such as `log(kv)`.

    Covariates are equal if their labels are. `kind` is plain, factor, arrhenius, eyring, offset, or
    number for a constant. `option` is the reference level of a factor, or the unit of a
    temperature.
    """

    label: str
    column: str = field(compare=False)
    kind: str = field(default="plain", compare=False)
    transform: Transform = field(default=lambda x: x, compare=False)
    option: str = field(default="", compare=False)


# A main effect has one covariate, and an interaction has several.
Term = tuple[Covariate, ...]


@dataclass(frozen=True)
class ParameterFormula:
    """The parsed formula of one parameter. Its terms are ordered with the main effects first."""

    parameter: str
    terms: tuple[Term, ...]
    intercept: bool = True
    offsets: tuple[Covariate, ...] = ()

    @property
    def variables(self) -> list[Covariate]:
        return list(dict.fromkeys([*itertools.chain(*self.terms), *self.offsets]))

    def __str__(self) -> str:
        parts = [*map(term_label, self.terms), *(v.label for v in self.offsets)]
        if not self.intercept:
            parts.insert(0, "0")
        return f"{self.parameter} ~ {' + '.join(parts) or 1}"


def term_label(term: Term) -> str:
    return ":".join(variable.label for variable in term)


def split_outside_brackets(text: str, marks: str) -> list[str]:
    """Split text at the characters in `marks` that lie outside brackets, and keep the marks.

    For example, `a + log(b + 1)` gives `["a", "+", "log(b + 1)"]`. The sign of an exponent does not
    split.
    """
    pieces, depth = [""], 0
    for c in text:
        depth += (c in "([") - (c in ")]")
        in_number = c in "+-" and re.search(r"(?<!\w)\d+\.?\d*[eE]$|\^\s*$", pieces[-1])
        if c in marks and not depth and not in_number:
            pieces += [c, ""]
        else:
            pieces[-1] += c
    return [piece.strip() for piece in pieces]


def _is_enclosed(text: str) -> bool:
    """Return whether brackets put around the text would match each other."""
    depths = itertools.accumulate((c == "(") - (c == ")") for c in text)
    return all(depth >= 0 for depth in depths)


class _TermParser:
    """A recursive descent parser for the right-hand side of a formula."""

    def __init__(self, text: str, headings: Collection[str]) -> None:
        self.names: list[str] = []
        self.text = re.sub(r"`([^`]+)`|\"([^\"]+)\"", lambda m: self._hide(m[1] or m[2]), text)
        for name in sorted(headings, key=len, reverse=True):
            if re.search(r"[-+*/^:~,()\[\]]", name) and re.search(r"[^\W\d]", name):
                pattern = rf"(?<!\w){re.escape(name)}(?!\w)"
                self.text = re.sub(pattern, lambda m: self._hide(m[0]), self.text, flags=re.I)

    def _hide(self, name: str) -> str:
        self.names.append(name)
        return chr(_FIRST_PLACEHOLDER + len(self.names) - 1)

    def restore(self, text: str) -> str:
        """Restore the column names that were replaced by placeholder characters."""
        return text.translate({_FIRST_PLACEHOLDER + k: name for k, name in enumerate(self.names)})

    def variable(self, text: str) -> Covariate:
        """Parse an arithmetic expression in at most one column."""
        if not text:
            raise InputError(f"a term is missing. Write {EXAMPLE}.")
        if NUMBER.fullmatch(text):
            return Covariate(
                number_text(float(text)), "", "number", lambda x: np.array(float(text))
            )
        for marks in ("+-", "*/", "^"):
            if len(pieces := split_outside_brackets(text, marks)) > 1:
                left = self.variable("".join(pieces[:-2]) or "0")
                return self._arithmetic(text, left, pieces[-2], self.variable(pieces[-1]))
        call = _CALL.fullmatch(text)
        if call and _is_enclosed(call[2]):
            covariate = self._call(call[1].lower(), call[2])
            if covariate is not None:
                return covariate
        return Covariate(self.restore(text), self.restore(text))

    def _arithmetic(self, text: str, a: Covariate, mark: str, b: Covariate) -> Covariate:
        if a.column and b.column and a.column != b.column:
            raise InputError(
                f"{excerpt(self.restore(text))} joins two columns. Write a:b for their product, or "
                "add a column that holds the result."
            )
        kind = "plain" if a.column or b.column else "number"
        return Covariate(
            self.restore(text),
            a.column or b.column,
            kind,
            lambda x: _ARITHMETIC[mark](a.transform(x), b.transform(x)),
        )

    def _call(self, head: str, inside: str) -> Covariate | None:
        """Parse a function call. Return None for a heading with brackets, such as `Load (kN)`."""
        head = {"c": "factor", "as_factor": "factor"}.get(head, head)
        if head not in (*TRANSFORMS, "factor", "arrhenius", "eyring", "offset", "i", ""):
            return None
        argument, *rest = split_outside_brackets(inside, ",")
        inner, option = self.variable(argument), self.restore("".join(rest[1:]))
        label = f"{head}({inner.label})"
        if head == "factor":
            return Covariate(inner.label, inner.label, head, option=option)
        if head in ("arrhenius", "eyring"):
            kelvin = _TO_KELVIN.get(option[:1].lower() or "c")
            if kelvin is None:
                raise InputError(f"the unit in {label} must be C, K or F, not {excerpt(option)}.")

            def per_energy(x: Array) -> Array:
                t = kelvin(inner.transform(x))
                return np.where(t > 0, PER_ELECTRONVOLT / t, np.nan)

            return Covariate(label, inner.column, head, per_energy, option)
        if option:
            raise InputError(f"{head} takes one argument. Write {label}.")
        outer = TRANSFORMS.get(head, lambda x: x)
        kind = "offset" if head == "offset" else "plain" if inner.column else "number"
        label = inner.label if head in ("i", "") else label
        return Covariate(label, inner.column, kind, lambda x: outer(inner.transform(x)))

    def _operand(self, text: str) -> list[Term]:
        """One side of an interaction: a variable, or a sum of them in brackets."""
        inside = text[1:-1]
        if text[:1] + text[-1:] == "()" and _is_enclosed(inside):
            addends = split_outside_brackets(inside, "+")[::2]
            if len(addends) > 1 and not any(map(NUMBER.fullmatch, addends)):
                return [term for addend in addends for term in self.terms(addend)]
        if not (variable := self.variable(text)).column:
            raise InputError(f"{excerpt(text)} names no column. For a multiple, write I(2*x).")
        return [(variable,)]

    def terms(self, text: str) -> list[Term]:
        """Expand crossings and interactions into terms: `a*b` gives `a`, `b` and `a:b`."""
        found: list[Term] = []
        for crossed in split_outside_brackets(text, "*")[::2]:
            sides = [self._operand(side) for side in split_outside_brackets(crossed, ":")[::2]]
            own = [sum(choice, ()) for choice in itertools.islice(itertools.product(*sides), 999)]
            found += [*own, *(old + new for old in found for new in own)]
            if len(found) > MAX_TERMS:
                raise InputError(f"there are more than {MAX_TERMS} terms. Drop some.")
        return [tuple(dict.fromkeys(term)) for term in found]


def read_formula(text: str, headings: Collection[str] = ()) -> ParameterFormula:
    """Parse `parameter ~ terms`.

    A column name that contains an operator must be in backquotes, unless it is in `headings`.
    """
    if not isinstance(text, str) or len(text) > MAX_LENGTH or text.count("(") > MAX_TERMS:
        raise InputError(f"{excerpt(text)} is not a model formula. Write {EXAMPLE}.")
    parameter, tilde, right = text.partition("~")
    parser = _TermParser(right.replace("**", "^"), headings)
    if not (tilde and parameter.strip()) or "~" in parser.text:
        raise InputError(f"{excerpt(text)} needs a parameter, ~ and its terms. Write {EXAMPLE}.")
    if parser.text.count("(") != parser.text.count(")"):
        raise InputError(f"the brackets of {excerpt(text)} do not match. Close each one.")
    pieces, intercept, terms = ["+", *split_outside_brackets(parser.text, "+-")], True, list[Term]()
    for sign, piece in zip(pieces[::2], pieces[1::2], strict=True):
        if piece in ("0", "1"):
            intercept = (piece == "1") == (sign == "+")
        elif sign == "-":
            dropped = list(map(set, parser.terms(piece)))
            terms = [term for term in terms if set(term) not in dropped]
        elif piece or pieces[2:3] != ["-"]:  # a leading minus has an empty piece before it
            terms += parser.terms(piece)
    distinct: Sequence[Term] = list({frozenset(t): t for t in reversed(terms)}.values())
    ordered = sorted(distinct, key=lambda term: (len(term), terms.index(term)))
    offsets = tuple(term[0] for term in ordered if term[0].kind == "offset")
    kept = tuple(term for term in ordered if term[0].kind != "offset")
    return ParameterFormula(parameter.strip(), kept, intercept, offsets)
