"""Global maximisation of a criterion: multistart Newton runs, and checks of their results."""
