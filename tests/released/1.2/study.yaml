distribution: linear_hazard.yaml
parameters: {a: 0.5, b: 2}
designs: [{n: 30, sampling: type2(24)}, {n: 40, sampling: "unified_hybrid(20, 30, 0.8, 1.2)"}]
ranges: {a: [0.01, 20]}
replicates: 20
methods: [mle, exact]
priors: {a: "gamma(mean=truth, variance=0.1)", b: "gamma(2, 1)"}
