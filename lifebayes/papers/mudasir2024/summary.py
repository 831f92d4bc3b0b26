"""The texts that introduce the paper, and the commands that correspond to its sections."""

from lifebayes.papers.paper import Paper, PaperSummary, TableSummary

CITATION = (
    "Mudasir, Bhat, Ahmad, Rehman, Jawa, Sayed-Ahmed and Tolba (2024). A dual approach to "
    "parameter estimation: classical vs. Bayesian methods in power Rayleigh modelling. "
    "doi:10.2298/TSCI2406877M"
)
TITLES = {
    "1": r"Six estimators at $\alpha$ = 1.25, $\theta$ = 0.25",
    "2": r"Six estimators at $\alpha$ = 0.75, $\theta$ = 0.75",
    "3": r"Six estimators at $\alpha$ = 1.75, $\theta$ = 1.25",
    "4": r"Bayes estimates of $\theta$, with posterior risks",
    "5": "Goodness of fit, carbon fibres",
    "6": "Goodness of fit, turbochargers",
    "7": "Maximum likelihood estimates",
    "8": "Six estimators, carbon fibres",
    "9": "Six estimators, turbochargers",
}

_FIRST = "lifebayes fit data/mudasir2024/carbon_fibres_20mm.csv --dist prd"
_SECOND = "lifebayes fit data/mudasir2024/turbochargers.csv --dist prd"
_COMPETITORS = "--dist rayleigh --dist erd --dist wrd --resamples 0"
_METHODS = " ".join(f"--method {name}" for name in ("mle", "ade", "cvm", "lse", "wlse", "mps"))
_BAYES = f"{_FIRST} --fix alpha=1.6 --method exact --loss self --loss plf --loss entropy"

# Each entry has a place in the paper, what is computed there, and our command for it.
COMMANDS = (
    (
        "Introduction, eqs 1-2",
        "Density, CDF and quantiles",
        "lifebayes describe prd alpha=1.25 theta=0.25",
    ),
    (
        "Classical inference, eqs 3-4, Table 8",
        "Six estimators, on Dataset I",
        f"{_FIRST} {_METHODS} --resamples 0",
    ),
    (
        "Bayesian inference, eq. 5",
        "Three losses under the extended Jeffreys prior",
        f"{_BAYES} --prior 'theta=extended_jeffreys(0.25)'",
    ),
    (
        "Bayesian inference, eq. 6",
        "Three losses under the conjugate prior",
        f"{_BAYES} --prior 'theta=root_inverse_gamma(4, 0.25)'",
    ),
    *(
        (
            f"Simulation, Table {k}",
            f"Six estimators; table{k}_replay.yaml has the paper's own random numbers",
            f"lifebayes simulate configs/mudasir2024/table{k}.yaml",
        )
        for k in (1, 2, 3)
    ),
    (
        "Simulation, Table 4",
        "Bayes estimates",
        "lifebayes simulate configs/mudasir2024/table4.yaml",
    ),
    (
        "Tables 5 and 7, Figure 1",
        "Four models, on Dataset I",
        f"{_FIRST} {_COMPETITORS} --plot one.png",
    ),
    (
        "Tables 6 and 7, Figure 1",
        "Four models, on Dataset II",
        f"{_SECOND} {_COMPETITORS} --plot two.png",
    ),
    ("Table 9", "Six estimators, on Dataset II", f"{_SECOND} {_METHODS} --resamples 0"),
)


def summarize(paper: Paper) -> PaperSummary:
    estimates = [cell.printed.value for cell in paper.sheet.where(table=4, stat="estimate")]
    rayleigh = paper.sheet.one(table=6, model="rd", stat="ks")
    simulation = TableSummary(
        "The means and MSEs reproduce, but the bias and the MRE are means of absolute errors, "
        "although the paper defines them with their signs.",
        "We used R's random numbers after set.seed(0), with new samples for each method, and took "
        "absolute values in the bias and the MRE.",
    )
    stray_p_value = paper.sheet.one(table=9, method="mpse", stat="ks_p")
    estimators = (
        "Five of the six estimators reproduce up to the optimiser's stopping rule, the product of "
        "spacings (MPSE) treats ties incorrectly, and"
    )
    estimators_method = (
        "We replaced each zero spacing by the CDF instead of the density, and took the parameters "
        "as known in the p-values."
    )
    known_parameters = "We took the estimated parameters as known in the p-values"
    return PaperSummary(
        [
            "The simulations of Tables 1 to 3 reproduce almost digit for digit from R's random "
            'numbers, but their "bias" is the mean absolute error.',
            "Table 4 is not a simulation: it is reproduced only with the single number 3 in place "
            "of each sample, and its risks are not those of the Bayes estimates.",
            "The fits to the two data sets reproduce, except for the Rayleigh's test statistics "
            "in Table 6 and the rows for the product of spacings in Tables 8 and 9.",
            "The printed KS p-values do not allow for the estimation of the parameters.",
        ],
        {
            "1": simulation,
            "2": simulation,
            "3": simulation,
            "4": TableSummary(
                "The single number 3 stands in place of each sample, which gives estimates from "
                f"{min(estimates):.2f} to {max(estimates):.2f} for a true theta of 0.25.",
                "We set the sum of y^(2 alpha) to 3^(2 alpha), and took each risk at Table 1's "
                "mean MLE of theta instead of at the Bayes estimate.",
            ),
            "5": TableSummary(
                "The fits reproduce, but the p-values take the estimated parameters as known.",
                f"{known_parameters}.",
            ),
            "6": TableSummary(
                "The criteria reproduce, but the Rayleigh's test statistics belong to another "
                f"theta: its KS statistic is {rayleigh.computed.value:.4f} at the MLE, against the "
                f"printed {rayleigh.printed.text}.",
                f"{known_parameters}, and fitted one theta to the Rayleigh's three statistics.",
            ),
            "7": TableSummary(
                "The estimates reproduce up to the optimiser's stopping rule, but the WRD's two "
                "parameters are exchanged for the turbochargers.",
                "We exchanged the WRD's two parameters for the turbochargers.",
            ),
            "8": TableSummary(
                f"{estimators} the p-values take the estimated parameters as known.",
                estimators_method,
            ),
            "9": TableSummary(
                f"{estimators} its p-value of {stray_p_value.printed.text} does not follow from "
                "its KS statistic.",
                estimators_method,
            ),
        },
    )
