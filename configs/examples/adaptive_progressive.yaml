# After Xiong and Gui (2021), Classical and Bayesian inference of an exponentiated half-logistic
# distribution under adaptive Type II progressive censoring, Entropy 23(12), 1558.
# The distribution, scheme, methods and intervals follow its abstract. The numbers and losses are
# our choice, and quadrature stands in for its importance sampling.
title: Exponentiated half-logistic under adaptive progressive censoring
distribution:
  name: exponentiated_half_logistic
  parameters: {lambda: positive, sigma: positive}
  cdf: "[(1 - e^{-x/σ})/(1 + e^{-x/σ})]^λ"
parameters: {lambda: 1.5, sigma: 1}
sample_sizes: [30, 50]
sampling:
  - adaptive(2, progressive(failures=0.6, removals=first))
  - adaptive(2, progressive(failures=0.6, removals=even))
replicates: 500
methods: [mle, lindley, exact]
priors: {lambda: "gamma(mean=1.5, variance=1)", sigma: "inverse_gamma(mean=1, variance=1)"}
losses: [self, linex(1), general_entropy(1)]
intervals: [wald, bootstrap, bootstrap_t, hpd]
