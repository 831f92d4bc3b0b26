"""The grammar of one formula. Where print has two readings, it asks which one is meant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from lifebayes.errors import InputError, excerpt
from lifebayes.formula.aliases import INVERSES
from lifebayes.formula.lexer import BRACKETS, Token, pointing_at
from lifebayes.formula.syntax_tree import PRECEDENCE, Tree

MAX_DEPTH = 40
MAX_NODES = 400
MAX_NUMBER = 1e30

_PRODUCT, _UNARY = PRECEDENCE["*"], PRECEDENCE["neg"]
_OPERATORS = {mark: PRECEDENCE[mark] for mark in "+-*/^"}
_COMMANDS = {"\\frac": "/", "\\over": "/", "\\binom": "binomial", "\\choose": "binomial"}


class Scope(Protocol):
    """What the names of a formula mean."""

    def value(self, name: Token) -> Tree: ...

    def is_call(self, name: Token, arguments: int, bracket: str) -> bool: ...

    def call(self, name: Token, args: Sequence[Tree]) -> Tree: ...


class Parser:
    def __init__(self, text: str, tokens: Sequence[Token], scope: Scope) -> None:
        end = tokens[-1].stop if tokens else len(text.rstrip())
        self.text, self.scope = text, scope
        self.tokens = [*tokens, *[Token("end", "", end, end)] * 2]
        self.index = self.depth = 0
        self.in_bars = False

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    @property
    def spaced(self) -> bool:
        return self.next.position > self.tokens[self.index - 1].stop

    def take(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def accept(self, *marks: str) -> bool:
        found = self.next.text in marks
        self.index += found
        return found

    def expect(self, mark: str) -> None:
        if not self.accept(mark):
            raise self.unexpected(f"'{mark}'")

    def fault(self, cause: str) -> InputError:
        return pointing_at(self.text, self.next.position, cause)

    def unexpected(self, wanted: str) -> InputError:
        typed = self.text[self.next.position : self.next.stop]
        return self.fault(f"expected {wanted} but found {excerpt(typed) if typed else 'the end'}.")

    def ambiguous(self, first: Tree, second: Tree, position: int) -> InputError:
        cause = f"this may mean {excerpt(first)} or {excerpt(second)}. Write the one that you mean."
        return pointing_at(self.text, position, cause)

    def checked(self, tree: Tree) -> Tree:
        if tree.size > MAX_NODES:
            raise self.fault(f"the formula has more than {MAX_NODES} parts. Simplify it.")
        if max(tree.depth, self.depth - 1) > MAX_DEPTH:
            raise self.fault(f"the formula nests deeper than {MAX_DEPTH} levels. Simplify it.")
        return tree

    def node(self, head: str, position: int, *args: Tree) -> Tree:
        if head in ("binomial", "factorial"):
            return self.checked(self.scope.call(Token("name", head, position, position), args))
        return self.checked(Tree(head, args, position))

    def whole(self) -> Tree:
        tree = self.expression(0)
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return tree

    def expression(self, binding: int) -> Tree:
        self.depth += 1
        self.checked(Tree("", (), 0))
        left = self.operand()
        while self.accept("!"):
            left = self.node("factorial", left.position, left)
            if self.next.text == "!":
                raise self.fault("a double factorial is not read. Write it with gamma().")
        while True:
            token = self.next
            if _OPERATORS.get(token.text, 0) > binding:
                self.take()
                start = self.next
                right = self.expression(_UNARY if token.text == "^" else _OPERATORS[token.text])
                left = self.node(token.text, token.position, left, right)
                if self.factor_follows() and self.may_reach_further(left, start):
                    raise self.two_reaches(left)
            elif binding < _PRODUCT and self.factor_follows():
                left = self.node("*", token.position, left, self.factor())
            else:
                self.depth -= 1
                return left

    def factor_follows(self) -> bool:
        token = self.next
        opens = token.text in (*BRACKETS, "\\frac", "\\sqrt", "\\binom")
        return token.kind in ("name", "number") or opens or (token.text == "|" and not self.in_bars)

    def factor(self) -> Tree:
        """A factor with no sign before it. In `x 2` a superscript has probably been lost."""
        after_number = self.tokens[self.index - 1].kind == "number"
        usual = self.tokens[self.index + 1].text == "^" or "\\" in self.text
        if self.next.kind == "number" and (after_number or not usual):
            raise self.fault("a sign is missing before this number. Write ^ or *.")
        return self.expression(_PRODUCT)

    def function_follows(self) -> bool:
        after = self.tokens[self.index + 1].text
        exponential = (self.next.text, after) == ("e", "^")
        return exponential or (self.next.kind == "name" and self.scope.is_call(self.next, 1, after))

    def may_reach_further(self, tree: Tree, start: Token) -> bool:
        """Whether the next factor could belong to this divisor or exponent, begun at `start`."""
        closed = start.text in BRACKETS
        if tree.head == "/":
            return closed + self.spaced + self.function_follows() < 2
        if tree.head != "^" or closed or start.text == "\\frac" or self.function_follows():
            return False
        if start.text == "-":
            return not self.spaced or tree.args[0].head == "e" or self.next.kind == "name"
        if "\\" in self.text:  # in LaTeX an exponent is one token
            return False
        raised = self.tokens[self.index + 1].text == "^"
        return not (self.spaced or raised) and (
            self.next.kind == "name" or tree.args[0].head == "e"
        )

    def two_reaches(self, tree: Tree) -> InputError:
        """The question whether the next factor belongs to the last operand of `tree`."""
        position = self.next.position
        factor = self.factor()
        last = Tree("*", (tree.args[-1], factor), position)
        inside = Tree(tree.head, (*tree.args[:-1], last), position)
        return self.ambiguous(inside, Tree("*", (tree, factor), position), position)

    def operand(self) -> Tree:
        token = self.next
        if token.text in BRACKETS:
            return self.bracketed(several=False)[0]
        if token.kind not in ("number", "name") and token.text not in _STARTS:
            raise self.unexpected("a number, a name or a bracket")
        self.take()
        if token.kind == "name":
            return self.named(token)
        if token.kind == "number":
            if float(token.text) > MAX_NUMBER:
                cause = f"a number may not exceed {MAX_NUMBER:g}. Make it a parameter, or rescale."
                raise pointing_at(self.text, token.position, cause)
            return self.node(token.text, token.position)
        if token.text in _COMMANDS:
            return self.node(_COMMANDS[token.text], token.position, self.group(), self.group())
        if token.text == "\\sqrt":
            return self.root(token)
        if token.text == "|":
            outer, self.in_bars = self.in_bars, True
            inner = self.expression(0)
            self.expect("|")
            self.in_bars = outer
            return self.node("abs", token.position, inner)
        inner = self.expression(_UNARY)
        return inner if token.text == "+" else self.node("neg", token.position, inner)

    def bracketed(self, several: bool) -> list[Tree]:
        closing, outer, self.in_bars = BRACKETS[self.take().text], self.in_bars, False
        items = [self.expression(0)]
        if (infix := self.next).text in ("\\over", "\\choose"):
            self.take()
            items = [self.node(_COMMANDS[infix.text], infix.position, *items, self.expression(0))]
        while several and self.accept(",", ";"):
            items.append(self.expression(0))
        self.expect(closing)
        self.in_bars = outer
        return items

    def group(self) -> Tree:
        """An argument as LaTeX takes it: what is in braces, or one name or digit."""
        token = self.next
        if token.kind == "number" and len(token.text) > 1 and token.text.isdigit():
            rest = token._replace(text=token.text[1:], position=token.position + 1)
            self.tokens[self.index] = rest
            return self.node(token.text[0], token.position)
        if token.kind == "name":
            return self.checked(self.scope.value(self.take()))
        if token.kind != "number" and token.text not in BRACKETS:
            raise self.unexpected("'{'")
        return self.operand()

    def root(self, token: Token) -> Tree:
        if self.text[token.position] != "\\":
            return self.applied(token._replace(kind="name", text="sqrt"), [])
        if self.next.text != "[":
            return self.node("sqrt", token.position, self.group())
        power = self.node("/", token.position, Tree("1", (), token.position), self.group())
        return self.node("^", token.position, self.group(), power)

    def arguments_ahead(self) -> int:
        """How many arguments the bracket that opens here holds."""
        depth, count = 0, 1
        for token in self.tokens[self.index :]:
            depth += (token.text in BRACKETS) - (token.text in BRACKETS.values())
            if depth == 0:
                break
            count += depth == 1 and token.text in (",", ";")
        return count

    def named(self, name: Token) -> Tree:
        after = self.next.text
        if after == "{" and self.tokens[self.index + 1].text == "(":
            self.unwrap()
            after = self.next.text
        if not self.scope.is_call(name, self.arguments_ahead(), after):
            return self.checked(self.scope.value(name))
        first = [self.script()] if self.accept("_") else []
        if not self.accept("^"):
            return self.applied(name, first)
        power = self.script()
        if name.text == "exp":
            return self.node("exp", name.position, power)
        if str(power) != "-1":
            return self.node("^", name.position, self.applied(name, first), power)
        if name.text not in INVERSES:
            cause = f"{name.text}^-1 may mean an inverse or a reciprocal. Write it out."
            raise pointing_at(self.text, name.position, cause)
        return self.applied(name._replace(text=INVERSES[name.text]), first)

    def unwrap(self) -> None:
        """Read `f{(a, b)}` as `f(a, b)`."""
        depth = 0
        for index in range(self.index + 1, len(self.tokens) - 1):
            text = self.tokens[index].text
            depth += (text in BRACKETS) - (text in BRACKETS.values())
            if depth == 0:
                if self.tokens[index + 1].text == "}":
                    del self.tokens[index + 1], self.tokens[self.index]
                return

    def script(self) -> Tree:
        """What is raised or lowered on a function's name."""
        position, negative = self.next.position, self.accept("-")
        inner = self.operand() if self.next.kind == "number" else self.group()
        return self.node("neg", position, inner) if negative else inner

    def applied(self, name: Token, first: list[Tree]) -> Tree:
        """A function of its bracket, or of the one factor that follows it, as in `ln x`."""
        if self.next.text in BRACKETS:
            return self.checked(self.scope.call(name, [*first, *self.bracketed(several=True)]))
        argument = self.expression(_UNARY)
        tree = self.checked(self.scope.call(name, [*first, argument]))
        typed, position = Tree(name.text, (argument,), name.position), self.next.position
        if self.factor_follows() and not self.function_follows():
            raise self.two_reaches(typed)
        if self.accept("/"):
            if not self.function_follows():
                divisor = self.expression(_PRODUCT)
                inside = Tree(name.text, (Tree("/", (argument, divisor), position),), position)
                raise self.ambiguous(inside, Tree("/", (typed, divisor), position), position)
            self.index -= 1
        return tree


_STARTS = ("-", "+", "|", "\\frac", "\\binom", "\\sqrt")
