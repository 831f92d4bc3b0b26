# After Mahdi and Cenac, Estimating parameters of Gumbel distribution using the methods of moments,
# probability weighted moments and maximum likelihood, hdl.handle.net/10669/12905.
# The distribution and the methods follow its abstract: with whole orders, probability weighted
# moments are L-moments. Its fractional orders are left out, and the numbers are our choice.
title: Moments, L-moments and maximum likelihood for the Gumbel
distribution: gumbel
parameters: {mu: 0, sigma: 1}
sample_sizes: [10, 20, 50]
replicates: 1000
methods: [mle, mom, lmom]
