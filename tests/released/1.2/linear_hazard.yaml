name: linear_hazard
parameters: {a: positive, b: positive}
cdf: 1 - exp(-a*x - b*x^2/2)
