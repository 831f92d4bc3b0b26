"""Comparison of the numbers printed in a paper with values that we compute.

`parse` reads a printed table into cells. `studies` and `fits` attach the evidence to each cell: the
correct value, other procedures that may have produced it, and the bounds that it violates.
`verdicts.judge` turns that evidence into a verdict, by rules that are the same for every paper.
`summary`, `plain_summary` and `report` present the verdicts.
"""
