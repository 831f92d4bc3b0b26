name: unit_power
parameters: {a: positive}
support: [0, 1]
pdf: a*x^(a - 1)
