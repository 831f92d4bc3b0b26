"""The formula language in which distributions, targets and losses are written.

A formula passes through these modules in order:

- `lexer` turns plain text, Unicode or LaTeX into tokens.
- `statements` and `piecewise` separate the main formula from local definitions and conditions.
- `parser` builds a `syntax_tree`, and `scope` resolves its names with the help of `aliases`.
- `compile` turns the tree into an expression graph. No text is ever executed as Python.

`stabilize` then rewrites an expression to avoid catastrophic cancellation in the tails. It uses
`endpoint_probe`, `endpoint_expansion` and `series`.
"""
