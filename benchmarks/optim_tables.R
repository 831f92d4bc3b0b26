# Simulation tables made as an honest author would make them, with R's optim started at the truth.
#
# Run as `Rscript benchmarks/optim_tables.R FOLDER [REPLICATES]`. It writes one CSV file for each
# study and seed that FOLDER does not have yet. benchmarks/optim_calibration.py audits these tables.

arguments <- commandArgs(TRUE)
folder <- arguments[1]
replicates <- if (length(arguments) > 1) as.integer(arguments[2]) else 500
sample_sizes <- c(30, 80, 200)

weibull_cdf <- function(x, shape, scale) -expm1(-(x / scale)^shape)
weibull_logpdf <- function(x, shape, scale) log(shape / x) + shape * log(x / scale) - (x / scale)^shape

# A study has the lifebayes name of its family, the true values, the log density and the quantile
# function. A study with a `cdf` estimates by least squares, and any other by maximum likelihood.
# The studies marked `held_out` were not looked at while the audit's rules were chosen.
studies <- list(
  weibull = list(
    family = "weibull", truth = c(shape = 1.5, scale = 2),
    logpdf = function(x, p) weibull_logpdf(x, p[1], p[2]),
    quantile = function(u, p) qweibull(u, p[1], p[2])),
  lomax = list(
    family = "lomax", truth = c(shape = 3, scale = 2),
    logpdf = function(x, p) log(p[1] / p[2]) - (p[1] + 1) * log1p(x / p[2]),
    quantile = function(u, p) p[2] * ((1 - u)^(-1 / p[1]) - 1)),
  exponentiated_weibull = list(
    family = "exponentiated(weibull)", truth = c(shape = 2, scale = 1, a = 1.5),
    logpdf = function(x, p)
      log(p[3]) + weibull_logpdf(x, p[1], p[2]) + (p[3] - 1) * log(weibull_cdf(x, p[1], p[2])),
    quantile = function(u, p) qweibull(u^(1 / p[3]), p[1], p[2])),
  burr12 = list(
    family = "burr12", truth = c(c = 2, k = 1.5, scale = 1),
    logpdf = function(x, p)
      log(p[1] * p[2] / x) + p[1] * log(x / p[3]) - (p[2] + 1) * log1p((x / p[3])^p[1]),
    quantile = function(u, p) p[3] * ((1 - u)^(-1 / p[2]) - 1)^(1 / p[1])),
  kumaraswamy_weibull = list(
    family = "kumaraswamy(weibull)", truth = c(shape = 1.5, scale = 1, a = 2, b = 0.7),
    logpdf = function(x, p) {
      g <- weibull_cdf(x, p[1], p[2])
      log(p[3] * p[4]) + weibull_logpdf(x, p[1], p[2]) + (p[3] - 1) * log(g) +
        (p[4] - 1) * log1p(-g^p[3])
    },
    quantile = function(u, p) qweibull((1 - (1 - u)^(1 / p[4]))^(1 / p[3]), p[1], p[2])),
  generalized_exponential = list(
    family = "generalized_exponential", truth = c(shape = 2, rate = 1.5), held_out = TRUE,
    logpdf = function(x, p) log(p[1] * p[2]) - p[2] * x + (p[1] - 1) * log(-expm1(-p[2] * x)),
    quantile = function(u, p) -log1p(-u^(1 / p[1])) / p[2]),
  loglogistic_lse = list(
    family = "loglogistic", truth = c(shape = 3, scale = 0.8), held_out = TRUE,
    cdf = function(x, p) 1 / (1 + (x / p[2])^-p[1]),
    quantile = function(u, p) p[2] * (u / (1 - u))^(1 / p[1])),
  gompertz = list(
    family = "gompertz", truth = c(shape = 1.2, rate = 0.5), held_out = TRUE,
    logpdf = function(x, p) log(p[1] * p[2]) + p[2] * x - p[1] * expm1(p[2] * x),
    quantile = function(u, p) log1p(-log1p(-u) / p[1]) / p[2]),
  nadarajah_haghighi_lse = list(
    family = "nadarajah_haghighi", truth = c(alpha = 1.5, lambda = 0.8), held_out = TRUE,
    cdf = function(x, p) -expm1(1 - (1 + p[2] * x)^p[1]),
    quantile = function(u, p) ((1 - log1p(-u))^(1 / p[1]) - 1) / p[2]),
  marshall_olkin_weibull = list(
    family = "marshall_olkin(weibull)", truth = c(shape = 1.2, scale = 1.5, tilt = 2),
    held_out = TRUE,
    logpdf = function(x, p)
      log(p[3]) + weibull_logpdf(x, p[1], p[2]) - 2 * log1p((p[3] - 1) * exp(-(x / p[2])^p[1])),
    quantile = function(u, p) qweibull(p[3] * u / (1 - u + p[3] * u), p[1], p[2])),
  exponentiated_burr12 = list(
    family = "exponentiated(burr12)", truth = c(c = 2.5, k = 1.2, scale = 2, a = 0.8),
    held_out = TRUE,
    logpdf = function(x, p) {
      log_base <- log1p((x / p[3])^p[1])
      log(p[1] * p[2] * p[4] / x) + p[1] * log(x / p[3]) - (p[2] + 1) * log_base +
        (p[4] - 1) * log(-expm1(-p[2] * log_base))
    },
    quantile = function(u, p) p[3] * ((1 - u^(1 / p[4]))^(-1 / p[2]) - 1)^(1 / p[1])),
  gamma = list(
    family = "gamma", truth = c(shape = 2.5, rate = 0.8), held_out = TRUE,
    logpdf = function(x, p) dgamma(x, p[1], p[2], log = TRUE),
    quantile = function(u, p) qgamma(u, p[1], p[2])),
  lognormal_lse = list(
    family = "lognormal", truth = c(mu = 2, sigma = 0.6), held_out = TRUE,
    cdf = function(x, p) plnorm(x, p[1], p[2]),
    quantile = function(u, p) qlnorm(u, p[1], p[2])),
  kumaraswamy_exponential = list(
    family = "kumaraswamy(exponential)", truth = c(rate = 1.2, a = 2.5, b = 0.9), held_out = TRUE,
    logpdf = function(x, p) {
      g <- -expm1(-p[1] * x)
      log(p[1] * p[2] * p[3]) - p[1] * x + (p[2] - 1) * log(g) + (p[3] - 1) * log1p(-g^p[2])
    },
    quantile = function(u, p) qexp((1 - (1 - u)^(1 / p[3]))^(1 / p[2]), p[1]))
)

# Returns the estimates and optim's convergence code, or NAs if optim stops with an error.
# L-BFGS-B has no upper bounds in every second study, and the upper bound 20 in the others.
estimate <- function(study, x, optimiser, upper) {
  positions <- seq_along(x) / (length(x) + 1)
  criterion <- function(p) {
    if (any(p <= 0)) return(if (optimiser == "BFGS") NaN else 1e10)
    if (is.null(study$cdf)) -sum(study$logpdf(x, p)) else sum((study$cdf(x, p) - positions)^2)
  }
  bounds <- if (optimiser == "L-BFGS-B") list(lower = 0.001, upper = upper)
  call <- c(list(unname(study$truth), criterion, method = optimiser), bounds)
  fit <- try(suppressWarnings(do.call(optim, call)), silent = TRUE)
  if (inherits(fit, "try-error")) rep(NA, length(study$truth) + 1) else c(fit$par, fit$convergence)
}

# Returns the mean, bias and MSE of each parameter, with their standard errors.
summarise <- function(estimates, truth) {
  errors <- sweep(estimates, 2, truth)
  standard_error <- function(values) apply(values, 2, sd) / sqrt(nrow(values))
  data.frame(
    target = names(truth), truth = truth,
    measure = rep(c("mean", "bias", "mse"), each = length(truth)),
    value = c(colMeans(estimates), colMeans(errors), colMeans(errors^2)),
    se = c(standard_error(errors), standard_error(errors), standard_error(errors^2)),
    used = nrow(estimates), row.names = NULL)
}

for (seed in 1:2) for (index in seq_along(studies)) {
  study <- studies[[index]]
  path <- file.path(folder, paste0(names(studies)[index], "-", seed, ".csv"))
  if (file.exists(path)) next
  set.seed(100 * (seed - 1) + index)
  rows <- NULL
  for (optimiser in c("Nelder-Mead", "BFGS", "L-BFGS-B")) for (n in sample_sizes) {
    fits <- t(replicate(replicates, {
      x <- sort(study$quantile(runif(n), study$truth))
      estimate(study, x, optimiser, upper = if (index %% 2) 20 else Inf)
    }))
    code <- fits[, ncol(fits)]
    averaged <- list(dropped = which(code == 0), kept = which(!is.na(code)))
    for (failures in names(averaged)) {
      measures <- summarise(fits[averaged[[failures]], -ncol(fits), drop = FALSE], study$truth)
      rows <- rbind(rows, data.frame(
        distribution = study$family, method = if (is.null(study$cdf)) "mle" else "lse",
        held_out = isTRUE(study$held_out), replicates = replicates, optimiser = optimiser,
        failures = failures, n = n, measures))
    }
  }
  write.csv(rows, path, row.names = FALSE)
}
