"""The names of a simulation's performance measures, as they are written in a sentence."""

_MEASURE_NAMES = {
    "mean": "mean estimate",
    "abs_bias": "absolute bias",
    "mse": "MSE",
    "rmse": "RMSE",
    "mae": "mean absolute error",
    "mre": "mean relative error",
    "empirical_se": "standard deviation",
    "width": "mean interval width",
}


def measure_name(measure: str) -> str:
    return _MEASURE_NAMES.get(measure, measure.replace("_", " "))
