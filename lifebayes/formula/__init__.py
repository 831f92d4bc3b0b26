"""The parser of formulas, and their rewriting against catastrophic cancellation."""
