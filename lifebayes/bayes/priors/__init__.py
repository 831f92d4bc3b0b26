"""Prior distributions, their elicitation, and hyperpriors."""
