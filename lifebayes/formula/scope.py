"""Read a formula into a checked tree. A formula is data: nothing in it is ever executed."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from lifebayes.errors import InputError, pluralize, unknown_name_error
from lifebayes.formula.aliases import NOTATIONS
from lifebayes.formula.lexer import BRACKETS, Token, pointing_at, scan, separated
from lifebayes.formula.parser import Parser
from lifebayes.formula.statements import Clause, clauses
from lifebayes.formula.syntax_tree import Tree

MAX_LENGTH = 2_000
MAX_CLAUSES = 12

_OTHER_VARIABLES = "tyzkwuvnX"


@dataclass
class _NameResolver:
    """The given names and functions, and the names that the line itself defines."""

    text: str
    names: Mapping[str, str]  # as it is typed, and as the tree has it
    functions: Mapping[str, int]
    defined: Mapping[str, Clause] = field(default_factory=dict)
    trees: dict[str, Tree | None] = field(default_factory=dict)  # None while it is being read

    @cached_property
    def callable(self) -> dict[str, list[int]]:
        arities: dict[str, list[int]] = {}
        for name, count in (*self.functions.items(), *NOTATIONS):
            arities.setdefault(name, []).append(count)
        return arities

    def fault(self, name: Token, cause: object) -> InputError:
        return pointing_at(self.text, name.position, str(cause))

    def tokens(self, clause: Clause) -> list[Token]:
        known = {*self.names, *self.defined, *self.callable, *clause.arguments}
        return separated(self.text, clause.body, known)

    def parse(self, clause: Clause) -> Tree:
        return Parser(self.text, self.tokens(clause), self).whole()

    def definition(self, name: Token) -> Tree:
        clause = self.defined[name.text]
        if name.text not in self.trees:
            self.trees[name.text] = None
            names = {argument: argument for argument in clause.arguments} | dict(self.names)
            self.trees[name.text] = replace(self, names=names).parse(clause)
        if (tree := self.trees[name.text]) is None:
            raise self.fault(name, f"{name.text} is defined by itself. Write it out.")
        return tree

    def value(self, name: Token) -> Tree:
        if name.text in self.defined:
            return self.call(name, [])
        if name.text in self.names:
            return Tree(self.names[name.text], (), name.position)
        if name.text in ("int", "sum", "prod"):
            cause = "an integral, sum or product is not read. Give a closed form, or the pdf alone."
            raise self.fault(name, cause)
        raise self.fault(name, unknown_name_error("name", name.text, [*self.names, *self.defined]))

    def is_call(self, name: Token, arguments: int, bracket: str) -> bool:
        if name.text in self.defined:
            return bracket in ("(", "[") and bool(self.defined[name.text].arguments)
        if name.text in self.names:  # with a parameter gamma, only `gamma(...)` is the function
            plain = self.text[name.position : name.stop] == name.text and bracket == "("
            several = arguments > 1 and name.text in self.callable
            return several or (plain and self.functions.get(name.text) == 1)
        letter = name.text in ("gamma", "beta", "phi", "zeta") or len(name.text) == 1
        if letter:  # more likely a parameter that is not listed
            arities = self.callable.get(name.text, [])
            return bool(arities) and (
                bracket == "_" or (bracket in BRACKETS and arguments in arities)
            )
        return name.text in self.callable or bracket == "("

    def call(self, name: Token, args: Sequence[Tree]) -> Tree:
        word, count = name.text, len(args)
        if word in self.defined:
            return self.defined_call(name, args)
        if word == "W" and count == 2 and str(args[0]) in ("0", "-1"):
            return Tree("lambert_w" + "m1" * bool(args[0].args), (args[1],), name.position)
        if (word, count) == ("gamma", 2) and self.text.startswith(word, name.position):
            cause = "gamma(a, z) may mean lower_gamma, upper_gamma, gamma_p or gamma_q. Write one."
            raise self.fault(name, cause)
        if (word, count) == ("log", 2) and self.text[name.stop : name.stop + 1] == "(":
            raise self.fault(name, "log takes one argument. For a base b, write log(z)/log(b).")
        if self.functions.get(word) == count:
            return Tree(word, tuple(args), name.position)
        if (word, count) in NOTATIONS:
            arguments, meaning = NOTATIONS[word, count]
            tree = read(meaning, arguments, self.functions)
            return tree.filled(dict(zip(arguments, args, strict=True)), name.position)
        if word in self.callable:
            wanted = " or ".join(pluralize(k, "argument") for k in sorted(self.callable[word]))
            raise self.fault(name, f"{word} takes {wanted}, not {count}.")
        raise self.fault(name, unknown_name_error("function", word, self.functions))

    def defined_call(self, name: Token, args: Sequence[Tree]) -> Tree:
        """Arguments that are left out keep their names, as in G(x) for G(x; a, b)."""
        tree, arguments = self.definition(name), self.defined[name.text].arguments
        own = [self.names.get(argument, argument) for argument in arguments]
        extra = [arg for arg in args[len(own) :] if arg.args or arg.is_number]
        if extra or not tree.names.isdisjoint(set(own[len(args) :]) - {*self.names.values()}):
            raise self.fault(name, f"write it as {name.text}({', '.join(arguments)}).")
        return tree.filled(dict(zip(own, args, strict=False)), name.position)


def read(
    text: str, names: Collection[str], functions: Mapping[str, int], variable: str | None = None
) -> Tree:
    """Parse `text`, which may use these names, and these functions with so many arguments.

    The `variable`, one of the names, may go by another letter, as in `R(t) = exp(-t)`.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than {MAX_LENGTH} characters. Shorten it.")
    found, _ = clauses(text, set(names), variable)
    if len(found) > MAX_CLAUSES:
        raise InputError(f"the formula defines more than {MAX_CLAUSES} names. Use fewer.")
    scope = _NameResolver(text, {name: name for name in names}, functions)
    scope.defined = {clause.name: clause for clause in found if clause.name}
    main = _main(scope, found)
    scope.defined = _definitions(scope, [clause for clause in found if clause is not main])
    letters = [a for a in main.arguments[:1] if a not in names]
    if variable and not any("x" in re.sub("exp|max", "", t.text) for t in scan(text)):
        letters += [a for a in _OTHER_VARIABLES if a not in names and a not in scope.defined]
    others = {name: name for name in names if name != variable}
    for letter in letters if variable else ():
        renamed = replace(scope, names=others | {letter: str(variable)}, trees={})
        if letter in main.arguments:
            return renamed.parse(main)
        with suppress(InputError):
            return renamed.parse(main)
    return scope.parse(main)


def _main(scope: _NameResolver, found: Sequence[Clause]) -> Clause:
    """The clause with no name, or else the first whose name no other uses."""
    if len(found) == 1:
        return found[0]
    used = {t.text for clause in found for t in scope.tokens(clause) if t.text != clause.name}
    candidates = [c for c in found if not c.name] + [c for c in found if c.name not in used]
    return [*candidates, *found, Clause([])][0]


def _definitions(scope: _NameResolver, found: Sequence[Clause]) -> dict[str, Clause]:
    defined: dict[str, Clause] = {}
    for clause in found:
        if not clause.name:
            cause = "a second formula starts here. Give one, with a decimal point in its numbers."
        elif clause.name in scope.names or clause.name in defined:
            cause = f"{clause.name} already has a meaning. Give this part another name."
        else:
            defined[clause.name] = clause
            continue
        raise pointing_at(scope.text, clause.body[0].position if clause.body else 0, cause)
    return defined
