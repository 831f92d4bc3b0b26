distribution: law.yaml
parameters: {a: 2}
sampling: progressive(2, 0, 0, 0, 3)
sample_sizes: [10]
replicates: 20
methods: [mle, exact]
priors: {a: "gamma(mean=2, variance=1)"}
measures: [median]
