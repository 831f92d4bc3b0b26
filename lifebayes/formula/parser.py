"""A top-down operator-precedence (Pratt) parser for one formula.

It accepts printed notation: implicit products, functions without brackets, and LaTeX. Where that
notation is ambiguous, as in 1/2x, the parser does not guess. It raises an error that shows both
interpretations.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from lifebayes.errors import InputError, excerpt
from lifebayes.formula.aliases import INVERSES
from lifebayes.formula.lexer import BRACKETS, Token, error_at
from lifebayes.formula.syntax_tree import PRECEDENCE, SyntaxTree

# These limits keep the recursion over a formula and its derivatives within Python's stack, and make
# an unreasonable formula fail at once.
MAX_DEPTH = 40
MAX_NODES = 400
MAX_NUMBER = 1e30

_PRODUCT, _UNARY = PRECEDENCE["*"], PRECEDENCE["neg"]
_OPERATORS = {mark: PRECEDENCE[mark] for mark in "+-*/^"}
_PREFIX_MARKS = ("-", "+", "|", "\\frac", "\\binom", "\\sqrt")  # these may start an operand
_COMMANDS = {"\\frac": "/", "\\over": "/", "\\binom": "binomial", "\\choose": "binomial"}


class NameScope(Protocol):
    """What the parser needs to know about names. `scope` implements it."""

    def value(self, name: Token) -> SyntaxTree: ...

    def is_call(self, name: Token, arguments: int, bracket: str) -> bool: ...

    def call(self, name: Token, args: Sequence[SyntaxTree]) -> SyntaxTree: ...


class FormulaParser:
    """Parses a list of tokens. `text` is their source, which error messages quote."""

    def __init__(self, text: str, tokens: Sequence[Token], scope: NameScope) -> None:
        end = tokens[-1].stop if tokens else len(text.rstrip())
        self.text, self.scope = text, scope
        self.tokens = [*tokens, *[Token("end", "", end, end)] * 2]
        self.index = self.depth = 0
        self.in_bars = False  # inside |...|, where the next bar closes the absolute value

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    @property
    def spaced(self) -> bool:
        """Whether white space precedes the next token."""
        return self.next.position > self.tokens[self.index - 1].stop

    def take(self) -> Token:
        """Consume the next token and return it."""
        self.index += 1
        return self.tokens[self.index - 1]

    def accept(self, *marks: str) -> bool:
        """Consume the next token if it is one of the marks, and return whether it was."""
        if self.next.text not in marks:
            return False
        self.index += 1
        return True

    def expect(self, mark: str) -> None:
        if not self.accept(mark):
            raise self.unexpected(f"'{mark}'")

    def error(self, cause: str) -> InputError:
        return error_at(self.text, self.next.position, cause)

    def unexpected(self, wanted: str) -> InputError:
        written = self.text[self.next.position : self.next.stop]
        return self.error(
            f"expected {wanted} but found {excerpt(written) if written else 'the end'}."
        )

    def ambiguous(self, first: SyntaxTree, second: SyntaxTree, position: int) -> InputError:
        cause = f"this may mean {excerpt(first)} or {excerpt(second)}. Write the one that you mean."
        return error_at(self.text, position, cause)

    def within_limits(self, tree: SyntaxTree) -> SyntaxTree:
        """Return the tree, or raise an error if the formula has grown too large or too deep."""
        if tree.size > MAX_NODES:
            raise self.error(f"the formula has more than {MAX_NODES} parts. Simplify it.")
        if max(tree.depth, self.depth - 1) > MAX_DEPTH:
            raise self.error(f"the formula nests deeper than {MAX_DEPTH} levels. Simplify it.")
        return tree

    def node(self, head: str, position: int, *args: SyntaxTree) -> SyntaxTree:
        """Build a node. Binomial coefficients and factorials are expanded into gamma functions."""
        if head in ("binomial", "factorial"):
            return self.within_limits(
                self.scope.call(Token("name", head, position, position), args)
            )
        return self.within_limits(SyntaxTree(head, args, position))

    def parse(self) -> SyntaxTree:
        """Parse all the tokens as one expression."""
        tree = self.expression(0)
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return tree

    def expression(self, precedence: int) -> SyntaxTree:
        """Parse an operand and the operators after it that bind more tightly than `precedence`."""
        self.depth += 1
        self.within_limits(SyntaxTree("", (), 0))  # checks the depth of the recursion
        left = self.operand()
        while self.accept("!"):
            left = self.node("factorial", left.position, left)
            if self.next.text == "!":
                raise self.error("a double factorial is not supported. Write it with gamma().")
        while True:
            token = self.next
            if _OPERATORS.get(token.text, 0) > precedence:
                self.take()
                start = self.next
                right = self.expression(_UNARY if token.text == "^" else _OPERATORS[token.text])
                left = self.node(token.text, token.position, left, right)
                if self.factor_follows() and self.extent_is_ambiguous(left, start):
                    raise self.ambiguous_extent(left)
            elif precedence < _PRODUCT and self.factor_follows():
                left = self.node("*", token.position, left, self.factor())
            else:
                self.depth -= 1
                return left

    def factor_follows(self) -> bool:
        """Whether the next token starts another factor of an implicit product."""
        token = self.next
        opens = token.text in (*BRACKETS, "\\frac", "\\sqrt", "\\binom")
        return token.kind in ("name", "number") or opens or (token.text == "|" and not self.in_bars)

    def factor(self) -> SyntaxTree:
        """Parse the next factor of an implicit product.

        A number is refused here, because in `x 2` a superscript was probably lost in copying. It is
        allowed as the base of a power, and in LaTeX, where superscripts are explicit.
        """
        after_number = self.tokens[self.index - 1].kind == "number"
        number_allowed = self.tokens[self.index + 1].text == "^" or "\\" in self.text
        if self.next.kind == "number" and (after_number or not number_allowed):
            raise self.error("an operator is missing before this number. Write ^ or *.")
        return self.expression(_PRODUCT)

    def function_follows(self) -> bool:
        """Whether the next tokens are a function call or a power of e."""
        after = self.tokens[self.index + 1].text
        exponential = (self.next.text, after) == ("e", "^")
        return exponential or (self.next.kind == "name" and self.scope.is_call(self.next, 1, after))

    def extent_is_ambiguous(self, tree: SyntaxTree, start: Token) -> bool:
        """Whether the next factor could also belong to the divisor or exponent just parsed.

        `tree` is the quotient or power, and `start` is the first token of its right operand.
        """
        closed = start.text in BRACKETS
        if tree.head == "/":
            # Any two of these signs show that the divisor has ended.
            return sum([closed, self.spaced, self.function_follows()]) < 2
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

    def ambiguous_extent(self, tree: SyntaxTree) -> InputError:
        """Build the error that shows the next factor inside and outside the last operand."""
        position = self.next.position
        factor = self.factor()
        last = SyntaxTree("*", (tree.args[-1], factor), position)
        inside = SyntaxTree(tree.head, (*tree.args[:-1], last), position)
        return self.ambiguous(inside, SyntaxTree("*", (tree, factor), position), position)

    def operand(self) -> SyntaxTree:
        """Parse a number, a name, a call, a bracket, a LaTeX construct or a signed operand."""
        token = self.next
        if token.text in BRACKETS:
            return self.bracketed(several=False)[0]
        if token.kind not in ("number", "name") and token.text not in _PREFIX_MARKS:
            raise self.unexpected("a number, a name or a bracket")
        self.take()
        if token.kind == "name":
            return self.name_or_call(token)
        if token.kind == "number":
            if float(token.text) > MAX_NUMBER:
                cause = f"a number may not exceed {MAX_NUMBER:g}. Make it a parameter, or rescale."
                raise error_at(self.text, token.position, cause)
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

    def bracketed(self, several: bool) -> list[SyntaxTree]:
        """Parse a bracket that holds one expression or, if `several`, a list of arguments."""
        closing, outer, self.in_bars = BRACKETS[self.take().text], self.in_bars, False
        items = [self.expression(0)]
        infix = self.next
        if infix.text in ("\\over", "\\choose"):
            self.take()
            items = [self.node(_COMMANDS[infix.text], infix.position, *items, self.expression(0))]
        while several and self.accept(",", ";"):
            items.append(self.expression(0))
        self.expect(closing)
        self.in_bars = outer
        return items

    def group(self) -> SyntaxTree:
        """Parse the argument of a LaTeX command: a group in braces, or one name or digit."""
        token = self.next
        if token.kind == "number" and len(token.text) > 1 and token.text.isdigit():
            rest = token._replace(text=token.text[1:], position=token.position + 1)
            self.tokens[self.index] = rest
            return self.node(token.text[0], token.position)
        if token.kind == "name":
            return self.within_limits(self.scope.value(self.take()))
        if token.kind != "number" and token.text not in BRACKETS:
            raise self.unexpected("'{'")
        return self.operand()

    def root(self, token: Token) -> SyntaxTree:
        """Parse what follows a radical sign or LaTeX's sqrt, which may have an index."""
        if self.text[token.position] != "\\":
            return self.function_call(token._replace(kind="name", text="sqrt"), [])
        if self.next.text != "[":
            return self.node("sqrt", token.position, self.group())
        power = self.node("/", token.position, SyntaxTree("1", (), token.position), self.group())
        return self.node("^", token.position, self.group(), power)

    def arguments_ahead(self) -> int:
        """Count the arguments in the bracket that opens at the next token."""
        depth, count = 0, 1
        for token in self.tokens[self.index :]:
            depth += (token.text in BRACKETS) - (token.text in BRACKETS.values())
            if depth == 0:
                break
            count += depth == 1 and token.text in (",", ";")
        return count

    def name_or_call(self, name: Token) -> SyntaxTree:
        """Parse a name, or a call whose name may carry a subscript and a power, as in sin^2 x."""
        after = self.next.text
        if after == "{" and self.tokens[self.index + 1].text == "(":
            self.drop_outer_braces()
            after = self.next.text
        if not self.scope.is_call(name, self.arguments_ahead(), after):
            return self.within_limits(self.scope.value(name))
        subscripts = [self.script()] if self.accept("_") else []
        if not self.accept("^"):
            return self.function_call(name, subscripts)
        power = self.script()
        if name.text == "exp":
            return self.node("exp", name.position, power)
        if str(power) != "-1":
            return self.node("^", name.position, self.function_call(name, subscripts), power)
        if name.text not in INVERSES:
            cause = f"{name.text}^-1 may mean an inverse or a reciprocal. Write it out."
            raise error_at(self.text, name.position, cause)
        return self.function_call(name._replace(text=INVERSES[name.text]), subscripts)

    def drop_outer_braces(self) -> None:
        """Read `f{(a, b)}` as `f(a, b)`."""
        depth = 0
        for index in range(self.index + 1, len(self.tokens) - 1):
            text = self.tokens[index].text
            depth += (text in BRACKETS) - (text in BRACKETS.values())
            if depth == 0:
                if self.tokens[index + 1].text == "}":
                    del self.tokens[index + 1], self.tokens[self.index]
                return

    def script(self) -> SyntaxTree:
        """Parse the subscript or superscript on the name of a function."""
        position, negative = self.next.position, self.accept("-")
        inner = self.operand() if self.next.kind == "number" else self.group()
        return self.node("neg", position, inner) if negative else inner

    def function_call(self, name: Token, subscripts: list[SyntaxTree]) -> SyntaxTree:
        """Apply a function to its bracket, or to the one factor that follows, as in `ln x`."""
        if self.next.text in BRACKETS:
            return self.within_limits(
                self.scope.call(name, [*subscripts, *self.bracketed(several=True)])
            )
        argument = self.expression(_UNARY)
        tree = self.within_limits(self.scope.call(name, [*subscripts, argument]))
        written, position = SyntaxTree(name.text, (argument,), name.position), self.next.position
        if self.factor_follows() and not self.function_follows():
            raise self.ambiguous_extent(written)
        if self.accept("/"):
            if not self.function_follows():
                divisor = self.expression(_PRODUCT)
                inside = SyntaxTree(
                    name.text, (SyntaxTree("/", (argument, divisor), position),), position
                )
                raise self.ambiguous(
                    inside, SyntaxTree("/", (written, divisor), position), position
                )
            self.index -= 1
        return tree
