"""Expressions, their compiler, stable primitives and the batched Newton solver."""
