"""The classical criteria and the search for their global optimum."""
