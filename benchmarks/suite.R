# Rscript suite.R DESIGN SECONDS
#
# The R peers of the designs in suite_designs.py. Each function runs one replicate as the author of
# a paper would: it draws a sample of each size, and calls optim() once for each method, starting
# from the true values. The script repeats it for about SECONDS, and prints the CPU seconds for one
# replicate, without R's start-up.

from_truth <- function(truth, cost, positive = seq_along(truth), ...) {
  optim(truth, function(p) if (any(p[positive] <= 0)) Inf else cost(p), ...)
}

# Fit a sorted sample by the first `count` of mle, mps, ade, cvm, lse and wlse.
classical <- function(x, truth, pdf, cdf, count, ...) {
  n <- length(x)
  i <- seq_len(n)
  weights <- (n + 1)^2 * (n + 2) / (i * (n - i + 1))
  costs <- list(
    function(p) -sum(log(pdf(x, p))),
    function(p) -sum(log(diff(c(0, cdf(x, p), 1)))),
    function(p) {
      u <- cdf(x, p)
      -n - sum((2 * i - 1) * (log(u) + log1p(-rev(u)))) / n
    },
    function(p) 1 / (12 * n) + sum((cdf(x, p) - (2 * i - 1) / (2 * n))^2),
    function(p) sum((cdf(x, p) - i / (n + 1))^2),
    function(p) sum(weights * (cdf(x, p) - i / (n + 1))^2))
  lapply(costs[seq_len(count)], function(cost) from_truth(truth, cost, ...)$par)
}

# The quantiles of a CDF without a closed inverse, by vectorised bisection on (0, upper).
bisection <- function(u, cdf, p, upper) {
  x <- rep(upper / 2, length(u))
  for (k in 2:40) x <- x + sign(u - cdf(x, p)) * upper / 2^k
  x
}

# A sorted sample from such a CDF.
by_inversion <- function(n, cdf, truth, upper) bisection(sort(runif(n)), cdf, truth, upper)

# The power modified Lindley distribution.
lindley_cdf <- function(x, p) {
  z <- p[2] * x^p[1]
  e <- exp(-z)
  1 - (1 + z / (1 + p[2]) * e) * e
}
lindley_pdf <- function(x, p) {
  z <- p[2] * x^p[1]
  e <- exp(-z)
  p[1] * z / x * e * (1 + (2 * z - 1) * e / (1 + p[2]))
}
lindley_sample <- function(n, truth = c(1.5, 0.5)) by_inversion(n, lindley_cdf, truth, 50)
lindley_mle <- function(x, truth = c(1.5, 0.5)) classical(x, truth, lindley_pdf, lindley_cdf, 1)[[1]]

typed_two <- function() {
  for (n in c(25, 100)) classical(lindley_sample(n), c(1.5, 0.5), lindley_pdf, lindley_cdf, 6)
}

typed_sine <- function() {
  cdf <- function(x, p) sin(pi / 2 * (1 - exp(-p[2] * x^p[1])))
  pdf <- function(x, p) {
    z <- p[2] * x^p[1]
    e <- exp(-z)
    pi / 2 * p[1] * z / x * e * cos(pi / 2 * (1 - e))
  }
  for (n in c(25, 100)) {
    x <- (-log1p(-2 / pi * asin(sort(runif(n)))) / 0.5)^(1 / 1.5)
    classical(x, c(1.5, 0.5), pdf, cdf, 4)
  }
}

modified_chen_cdf <- function(x, p) 1 - exp(p[1] * (1 - exp(x^p[2] * exp(p[3] * x))))

typed_three <- function() {
  cdf <- modified_chen_cdf
  pdf <- function(x, p) {
    z <- x^p[2] * exp(p[3] * x)
    p[1] * (p[2] / x + p[3]) * z * exp(z + p[1] * (1 - exp(z)))
  }
  truth <- c(0.2, 0.5, 0.1)
  classical(by_inversion(50, cdf, truth, 20), truth, pdf, cdf, 4)
}

other_estimators <- function() {
  cdf <- modified_chen_cdf
  truth <- c(0.2, 0.5, 0.1)
  n <- 50
  i <- seq_len(n)
  x <- by_inversion(n, cdf, truth, 20)
  spacings <- function(p) diff(c(0, cdf(x, p), 1))
  costs <- list(
    function(p) sum((x - bisection(i / (n + 1), cdf, p, 20))^2),
    function(p) {
      u <- cdf(x, p)
      max(i / n - u, u - (i - 1) / n)
    },
    function(p) sum(abs(spacings(p) - 1 / (n + 1))),
    function(p) sum(abs(log((n + 1) * spacings(p)))))
  lapply(costs, function(cost) from_truth(truth, cost)$par)
}

typed_four <- function() {
  baseline <- function(x, p) 1 - (1 + p[4] * x) * (1 - x)^p[4]
  cdf <- function(x, p) (p[1]^(1 - (1 - baseline(x, p)^p[2])^p[3]) - 1) / (p[1] - 1)
  pdf <- function(x, p) {
    g <- baseline(x, p)
    w <- 1 - g^p[2]
    log(p[1]) / (p[1] - 1) * p[1]^(1 - w^p[3]) * p[2] * p[3] * g^(p[2] - 1) * w^(p[3] - 1) *
      p[4] * (p[4] + 1) * x * (1 - x)^(p[4] - 1)
  }
  truth <- c(2, 1.5, 0.8, 2)
  classical(by_inversion(50, cdf, truth, 1), truth, pdf, cdf, 6)
}

# Four methods on 100 values from a two-parameter distribution that R provides.
built_in <- function(truth, random, density, probability, ...) {
  classical(sort(random(100, truth[1], truth[2])), truth,
            function(x, p) density(x, p[1], p[2]), function(x, p) probability(x, p[1], p[2]), 4, ...)
}

exponentiated <- function() {
  cdf <- function(x, p) pweibull(x, p[1], p[2])^p[3]
  pdf <- function(x, p) p[3] * dweibull(x, p[1], p[2]) * pweibull(x, p[1], p[2])^(p[3] - 1)
  classical(qweibull(sqrt(sort(runif(100))), 1.5), c(1.5, 1, 2), pdf, cdf, 4)
}

beta_generated <- function() {
  cdf <- function(x, p) pbeta(pexp(x, p[1]), p[2], p[3])
  pdf <- function(x, p) dbeta(pexp(x, p[1]), p[2], p[3]) * dexp(x, p[1])
  classical(qexp(sort(rbeta(80, 0.8, 1.5)), 2), c(2, 0.8, 1.5), pdf, cdf, 4)
}

kumaraswamy <- function() {
  x <- qweibull(sqrt(1 - runif(100)^2), 1.5)
  from_truth(c(1.5, 1, 2, 0.5), function(p) {
    g <- pweibull(x, p[1], p[2])
    -sum(log(p[3] * p[4] * dweibull(x, p[1], p[2]) * g^(p[3] - 1) * (1 - g^p[3])^(p[4] - 1)))
  })
}

wald <- function(fit) fit$par + outer(sqrt(diag(solve(fit$hessian))), c(-1.96, 1.96))

discrete <- function() {
  for (n in c(25, 50, 100)) {
    x <- floor(rweibull(n, 1.5, 5))
    cost <- function(p) -sum(log(exp(-(x / p[2])^p[1]) - exp(-((x + 1) / p[2])^p[1])))
    wald(from_truth(c(1.5, 5), cost, hessian = TRUE))
  }
}

# One unit is removed at each of the m failures.
progressive <- function() {
  cumulative_hazard <- function(x, p) p[1] * expm1(x^p[2])
  for (m in c(20, 40)) {
    x <- log1p(cumsum(rexp(m) / (2 * (m:1))) / 0.5)^(1 / 0.8)
    wald(from_truth(c(0.5, 0.8), hessian = TRUE, function(p) {
      -sum(log(p[1] * p[2]) + (p[2] - 1) * log(x) + x^p[2] - 2 * cumulative_hazard(x, p))
    }))
    from_truth(c(0.5, 0.8), function(p) {
      h <- cumulative_hazard(x, p)
      sum(h) - sum(log(-diff(c(1, exp(-h), 0))))
    })
  }
}

entropy <- function() {
  for (n in c(25, 100)) {
    p <- lindley_mle(lindley_sample(n))
    integrate(function(x) {
      f <- lindley_pdf(x, p)
      ifelse(f > 0, -f * log(f), 0)
    }, 0, Inf)
    integrate(function(x) 1 - lindley_cdf(x, p), 1, Inf)$value / (1 - lindley_cdf(1, p))
  }
}

stress_strength <- function() {
  strength <- lindley_mle(lindley_sample(30))
  stress <- lindley_mle(lindley_sample(40, c(2, 1.5)), c(2, 1.5))
  integrate(function(x) lindley_pdf(x, strength) * lindley_cdf(x, stress), 0, Inf)
}

# A random-walk Metropolis chain of 11,000 steps, of which the first 1,000 are discarded.
mcmc <- function() {
  x <- lindley_sample(50)[1:40]
  log_posterior <- function(p) {
    if (any(p <= 0)) return(-Inf)
    sum(log(lindley_pdf(x, p))) + 10 * log1p(-lindley_cdf(x[40], p)) +
      sum(dgamma(p, 2, c(1, 2), log = TRUE))
  }
  p <- c(1.5, 0.5)
  current <- log_posterior(p)
  draws <- matrix(0, 11000, 2)
  for (i in seq_len(11000)) {
    proposal <- p + rnorm(2, 0, c(0.25, 0.1))
    proposed <- log_posterior(proposal)
    if (log(runif(1)) < proposed - current) {
      p <- proposal
      current <- proposed
    }
    draws[i, ] <- p
  }
  draws <- draws[-(1:1000), ]
  list(colMeans(draws), -2 * log(colMeans(exp(-0.5 * draws))),
       apply(draws, 2, quantile, c(0.025, 0.975)))
}

bootstrap <- function() {
  mle <- function(x) {
    from_truth(c(1.5, 1), function(p) -sum(dweibull(x, p[1], p[2], log = TRUE)))$par
  }
  fit <- mle(rweibull(50, 1.5))
  apply(replicate(199, mle(rweibull(50, fit[1], fit[2]))), 1, quantile, c(0.025, 0.975))
}

args <- commandArgs(TRUE)
one_replicate <- switch(args[1],
  gamma = function() built_in(c(2.5, 1.5), rgamma, dgamma, pgamma),
  beta = function() built_in(c(2, 3.5), rbeta, dbeta, pbeta),
  lognormal = function() built_in(c(0.5, 0.8), rlnorm, dlnorm, plnorm, positive = 2),
  get(args[1]))

cpu_seconds <- function() sum(proc.time()[c("user.self", "sys.self")])
options(warn = -1)
set.seed(1)
for (i in 1:3) one_replicate()  # These calls let R compile the functions.
began <- cpu_seconds()
count <- 0
while (cpu_seconds() - began < as.numeric(args[2])) {
  one_replicate()
  count <- count + 1
}
cat((cpu_seconds() - began) / count, "\n")
