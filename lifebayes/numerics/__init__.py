"""Numerical building blocks: roots, quadrature, linear algebra and special functions."""
