# Rscript peers.R PEER SAMPLES. Each line of SAMPLES is one sample. Prints the CPU seconds that
# the fits took, without R's start-up, and then a line of estimates for each sample.
args <- commandArgs(TRUE)
samples <- lapply(strsplit(readLines(args[2]), ","), as.numeric)

depth <- function(x, alpha, theta) x^(2 * alpha) / (2 * theta^2)
pprd <- function(q, alpha, theta) -expm1(-depth(replace(q, q < 0, 0), alpha, theta))
dprd <- function(x, alpha, theta) {
  h <- depth(x, alpha, theta)
  2 * alpha / x * h * exp(-h)
}

with_fitdistrplus <- function(x) {
  start <- list(alpha = 1.25, theta = 0.25)
  c(mledist(x, "prd", start)$estimate,
    msedist(x, "prd", start = start)$estimate,
    mgedist(x, "prd", "AD", start)$estimate,
    mgedist(x, "prd", "CvM", start)$estimate)
}

with_optim <- function(x) {
  n <- length(x)
  odd <- 2 * seq_len(n) - 1
  costs <- list(
    function(p) -sum(log(dprd(x, p[1], p[2]))),
    function(p) -sum(log(diff(c(0, pprd(x, p[1], p[2]), 1)))),
    function(p) {
      h <- depth(x, p[1], p[2])
      -sum(odd * (log(-expm1(-h)) - rev(h))) / n
    },
    function(p) sum((pprd(x, p[1], p[2]) - odd / (2 * n))^2))
  unlist(lapply(costs, function(cost) optim(c(1.25, 0.25), cost)$par))
}

# The MLE, the posterior mode, and Tierney and Kadane's mode for four powers of each parameter.
with_maxlik <- function(x) {
  loglik <- function(p) {
    if (any(p <= 0)) return(NA)
    w <- 1 / expm1(p[2] * x)
    sum(log(2 * p[1] * p[2]) + 2 * log(w) + log1p(w) - p[1] * w^2)
  }
  posterior <- function(p) loglik(p) - 5.5 * p[1] - 3 * log(p[2]) - 2.08 / p[2]^2
  mle <- maxLik(loglik, start = c(1.5, 4.5))$estimate
  mode <- maxLik(posterior, start = c(1.5, 4.5))$estimate
  for (j in 1:2) for (k in c(-2, -1, 1, 2)) {
    maxLik(function(p) posterior(p) + k * log(p[j]), start = mode)
  }
  mle
}

suppressMessages({
  library(fitdistrplus)
  library(maxLik)
})
peer <- get(paste0("with_", args[1]))
invisible(suppressWarnings(peer(samples[[1]])))  # lets R compile the functions
seconds <- system.time(estimates <- suppressWarnings(lapply(samples, peer)))
cat(seconds[["user.self"]] + seconds[["sys.self"]], "\n")
for (row in estimates) cat(sprintf("%.17g", row), "\n")
