"""Audit a printed table of models that were fitted to one data set.

`fitted` refits each model, `rows` finds the parameter values behind each printed row, `audit_fits`
gathers the evidence on each cell, and `conclusions` summarises the table.
"""
