# After "Bayesian and E-Bayesian estimations of bathtub-shaped distribution under generalized Type-I
# hybrid censoring" (2021), Entropy 23(8), 934.
# The scheme, targets, losses and methods follow its abstract, for the case of one unknown parameter.
# We take the bathtub-shaped distribution to be Chen's.
# The numbers and the hyperpriors are our choice.
title: E-Bayesian estimates for Chen's distribution under generalized hybrid censoring
distribution: chen
parameters: {lambda: 0.8, beta: 0.7}
known: beta
sample_sizes: [30, 60]
sampling: generalized_hybrid(0.5, 0.8, 1.2)
replicates: 1000
methods: [mle, exact, e_bayes]
priors:
  lambda: gamma(uniform(0, 1), uniform(0, 2))
losses: [self, linex(1)]
targets: [lambda, reliability(0.5)]
