"""The Monte Carlo engine, which runs simulation studies of estimators.

A `design` is a grid of cells. Each cell's replicates are cut into blocks (`streams`), and each
block is a task (`tasks`) that draws its samples and applies every estimator (`replicates`). The
`engine` hands the tasks to `workers` or a `cluster`, and merges their running sums (`accumulator`)
in a fixed order. `measures` turns those into bias, MSE, coverage and the rest.

In the shapes of arrays, R is the number of replicates, E that of estimators, and K that of
estimator keys, which are all the pairs of an estimator and a target (estimand).
"""
