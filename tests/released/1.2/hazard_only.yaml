parameters: {a: positive, b: positive}
hazard: a + b*x
