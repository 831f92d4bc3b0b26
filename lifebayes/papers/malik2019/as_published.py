"""The paper's names for its models and statistics, and the AICc that it prints."""

from lifebayes.auditing.cells import Finding, PrintedCell, PrintedTable
from lifebayes.auditing.fits.quantities import Statistics, criterion

# The paper's labels for its four models, and our families.
MODELS = {
    "tapird": "tapir",
    "apird": "apir",
    "rd": "inverse_rayleigh",
    "trd": "transmuted_inverse_rayleigh",
}
PARAMETERS = ("alpha", "lambda", "beta")

AICC = Finding(
    "aicc_always_n_72",
    "AICc is formed with n = 72 whatever the sample size, and with two parameters for the RD, "
    "which has one.",
    inferred="n = 72 and k = 2",
    inputs="in Table 1, the row's negative log-likelihood",
    cause="error",
    fitted=2,
)


def by_quantity(row: PrintedTable) -> dict[str, PrintedCell]:
    """Key the cells of one printed row by the audit's names for their quantities."""
    return {name.replace("negloglik", "-loglik"): cell for name, cell in row.by("stat").items()}


def aicc_with_n_72(statistics: Statistics, k: float) -> float:
    """Add to the correct AIC the small-sample correction for n = 72 and k parameters."""
    sizes = {"loglik": 0, "n": 72, "k": k}
    return criterion("aic", statistics) + criterion("aicc", sizes) - criterion("aic", sizes)


def aicc(statistics: Statistics) -> float:
    """Return the AICc that most rows print, which counts at least two parameters."""
    return aicc_with_n_72(statistics, max(statistics["k"], 2))
