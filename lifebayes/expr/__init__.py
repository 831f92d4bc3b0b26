"""The expression graph, its automatic differentiation, and the kernels that evaluate it."""
