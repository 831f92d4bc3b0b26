"""Resolve the names in a formula, and parse a whole line into one syntax tree.

Local definitions and function aliases are expanded, so the tree holds only the caller's names and
functions. A formula is data: nothing in it is ever executed.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from lifebayes.errors import InputError, pluralize, unknown_name_error
from lifebayes.formula.aliases import ALIASES_BY_ARITY
from lifebayes.formula.lexer import BRACKETS, Token, error_at, scan, split_names
from lifebayes.formula.parser import FormulaParser
from lifebayes.formula.statements import Statement, statements
from lifebayes.formula.syntax_tree import SyntaxTree

# These limits bound the time that parsing can take.
MAX_LENGTH = 2_000
MAX_STATEMENTS = 12

# If a formula does not contain x, these letters are tried in turn as its variable.
_OTHER_VARIABLES = "tyzkwuvnX"


@dataclass
class _NameResolver:
    """Resolves the caller's names and functions, and those that the line itself defines."""

    text: str
    names: Mapping[str, str]  # maps a name in the text to its name in the tree
    functions: Mapping[str, int]  # the number of arguments of each function
    defined: Mapping[str, Statement] = field(default_factory=dict)
    # The parsed definitions. None marks one that is being parsed, to detect a circular definition.
    trees: dict[str, SyntaxTree | None] = field(default_factory=dict)

    @cached_property
    def callable(self) -> dict[str, list[int]]:
        """The allowed numbers of arguments of every function and alias."""
        arities: dict[str, list[int]] = {}
        for name, count in (*self.functions.items(), *ALIASES_BY_ARITY):
            arities.setdefault(name, []).append(count)
        return arities

    def error(self, name: Token, cause: object) -> InputError:
        return error_at(self.text, name.position, str(cause))

    def tokens(self, statement: Statement) -> list[Token]:
        known = {*self.names, *self.defined, *self.callable, *statement.arguments}
        return split_names(self.text, statement.body, known)

    def parse(self, statement: Statement) -> SyntaxTree:
        return FormulaParser(self.text, self.tokens(statement), self).parse()

    def definition(self, name: Token) -> SyntaxTree:
        """Parse the local definition of a name, once."""
        statement = self.defined[name.text]
        if name.text not in self.trees:
            self.trees[name.text] = None
            names = {argument: argument for argument in statement.arguments} | dict(self.names)
            self.trees[name.text] = replace(self, names=names).parse(statement)
        tree = self.trees[name.text]
        if tree is None:
            raise self.error(name, f"{name.text} is defined by itself. Write it out.")
        return tree

    def value(self, name: Token) -> SyntaxTree:
        """The tree for a name that is used without arguments."""
        if name.text in self.defined:
            return self.call(name, [])
        if name.text in self.names:
            return SyntaxTree(self.names[name.text], (), name.position)
        if name.text in ("int", "sum", "prod"):
            cause = (
                "integrals, sums and products are not supported. "
                "Give a closed form, or the pdf alone."
            )
            raise self.error(name, cause)
        raise self.error(name, unknown_name_error("name", name.text, [*self.names, *self.defined]))

    def is_call(self, name: Token, arguments: int, bracket: str) -> bool:
        """Whether a name is a function call here, as opposed to a factor of a product.

        `bracket` is the token after the name, and `arguments` counts the items in that bracket.
        """
        if name.text in self.defined:
            return bracket in ("(", "[") and bool(self.defined[name.text].arguments)
        if name.text in self.names:  # with a parameter gamma, only `gamma(...)` is the function
            plain = self.text[name.position : name.stop] == name.text and bracket == "("
            several = arguments > 1 and name.text in self.callable
            return several or (plain and self.functions.get(name.text) == 1)
        letter = name.text in ("gamma", "beta", "phi", "zeta") or len(name.text) == 1
        if letter:  # unless it is clearly a call, report it as an undeclared parameter
            arities = self.callable.get(name.text, [])
            return bool(arities) and (
                bracket == "_" or (bracket in BRACKETS and arguments in arities)
            )
        return name.text in self.callable or bracket == "("

    def call(self, name: Token, args: Sequence[SyntaxTree]) -> SyntaxTree:
        """The tree for a call of a function, an alias or a local definition."""
        word, count = name.text, len(args)
        if word in self.defined:
            return self.defined_call(name, args)
        if word == "W" and count == 2 and str(args[0]) in ("0", "-1"):
            branch = "lambert_w" if str(args[0]) == "0" else "lambert_wm1"
            return SyntaxTree(branch, (args[1],), name.position)
        if (word, count) == ("gamma", 2) and self.text.startswith(word, name.position):
            cause = "gamma(a, z) may mean lower_gamma, upper_gamma, gamma_p or gamma_q. Write one."
            raise self.error(name, cause)
        if (word, count) == ("log", 2) and self.text[name.stop : name.stop + 1] == "(":
            raise self.error(name, "log takes one argument. For a base b, write log(z)/log(b).")
        if self.functions.get(word) == count:
            return SyntaxTree(word, tuple(args), name.position)
        if (word, count) in ALIASES_BY_ARITY:
            arguments, meaning = ALIASES_BY_ARITY[word, count]
            tree = read(meaning, arguments, self.functions)
            return tree.substituted(dict(zip(arguments, args, strict=True)), name.position)
        if word in self.callable:
            wanted = " or ".join(pluralize(k, "argument") for k in sorted(self.callable[word]))
            raise self.error(name, f"{word} takes {wanted}, not {count}.")
        raise self.error(name, unknown_name_error("function", word, self.functions))

    def defined_call(self, name: Token, args: Sequence[SyntaxTree]) -> SyntaxTree:
        """Expand a local definition. Omitted arguments keep their names: G(x) is G(x; a, b)."""
        tree, arguments = self.definition(name), self.defined[name.text].arguments
        local_names = [self.names.get(argument, argument) for argument in arguments]
        extra = [arg for arg in args[len(local_names) :] if arg.args or arg.is_number]
        if extra or not tree.names.isdisjoint(
            set(local_names[len(args) :]) - {*self.names.values()}
        ):
            raise self.error(name, f"write it as {name.text}({', '.join(arguments)}).")
        return tree.substituted(dict(zip(local_names, args, strict=False)), name.position)


def read(
    text: str,
    names: Collection[str],
    functions: Mapping[str, int],
    variable: str | None = None,
    *,
    keep_constant_pieces: bool = False,
) -> SyntaxTree:
    """Parse a line that may use these `names` and `functions` (given with their arities).

    `variable` is the one of the names that is the independent variable. The text may call it by
    another letter, as in `R(t) = exp(-t)`.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than {MAX_LENGTH} characters. Shorten it.")
    formulas = statements(text, set(names), variable, keep_constant_pieces)
    if len(formulas) > MAX_STATEMENTS:
        raise InputError(f"the formula defines more than {MAX_STATEMENTS} names. Use fewer.")
    scope = _NameResolver(text, {name: name for name in names}, functions)
    scope.defined = {statement.name: statement for statement in formulas if statement.name}
    main = _main_statement(scope, formulas)
    scope.defined = _definitions(scope, [one for one in formulas if one is not main])
    if not variable:
        return scope.parse(main)
    letters = [a for a in main.arguments[:1] if a not in names]
    uses_x = any("x" in re.sub("exp|max", "", token.text) for token in scan(text))
    if not uses_x:
        letters += [a for a in _OTHER_VARIABLES if a not in names and a not in scope.defined]
    others = {name: name for name in names if name != variable}
    for letter in letters:
        renamed = replace(scope, names=others | {letter: variable}, trees={})
        if letter in main.arguments:  # the left-hand side names the variable, so errors are real
            return renamed.parse(main)
        with suppress(InputError):
            return renamed.parse(main)
    return scope.parse(main)


def _main_statement(scope: _NameResolver, formulas: Sequence[Statement]) -> Statement:
    """Find the main formula: the one without a name, or else the first that no other uses."""
    if len(formulas) == 1:
        return formulas[0]
    used = {
        t.text
        for statement in formulas
        for t in scope.tokens(statement)
        if t.text != statement.name
    }
    candidates = [c for c in formulas if not c.name] + [c for c in formulas if c.name not in used]
    return [*candidates, *formulas, Statement([])][0]


def _definitions(scope: _NameResolver, formulas: Sequence[Statement]) -> dict[str, Statement]:
    """Index the local definitions by name, and refuse a missing or repeated name."""
    defined: dict[str, Statement] = {}
    for statement in formulas:
        if not statement.name:
            cause = (
                "a second formula starts here. Give only one, and write numbers with a "
                "decimal point, not a comma."
            )
        elif statement.name in scope.names or statement.name in defined:
            cause = f"{statement.name} already has a meaning. Give this part another name."
        else:
            defined[statement.name] = statement
            continue
        raise error_at(scope.text, statement.body[0].position if statement.body else 0, cause)
    return defined
