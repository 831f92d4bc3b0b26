"""Newton's method, the multistart search for a global optimum, and the diagnosis of its result."""
