"""The classical estimators: their criteria or estimating equations, and their registry."""
