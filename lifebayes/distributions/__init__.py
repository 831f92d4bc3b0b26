"""Families of lifetime distributions, their properties, and the quantities to estimate.

- A `family.Family` holds the formulas of a family, with its `parameter`s and its `support`.
- `resolve` builds one from a name (`catalogue`), from generators (`generators`, `transforms`,
  `mixtures`), or from a user's formulas (`user_defined`).
- A `model.Model` is a family prepared for estimation, and `targets` defines the estimands.
- A `frozen.Distribution` is a family at given parameter values. Its properties come from
  `quantiles`, `integrals` and `functionals`.
"""
