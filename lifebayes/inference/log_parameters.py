"""Rewrite a family when an estimate comes near or passes the range of a double.

The search itself works in logarithms and is not affected. But intervals and tests evaluate the
family at the estimate, and so need a form of it that does not overflow.
"""

from dataclasses import replace

from lifebayes.distributions.log_scale import (
    format_from_log,
    with_coefficients_in_exponents,
    with_log_parameters,
)
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter
from lifebayes.distributions.targets import target
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import LOG_MAX_FLOAT

# If a coefficient's logarithm exceeds this, powers of the factor that it multiplies may overflow.
_LARGE_LOG = 100.0


def within_range(spec: FitSpec, method: str) -> FitSpec:
    """Return the specification in a form that can be evaluated at this method's optimum.

    A parameter beyond the range of a double is replaced by its logarithm, named log_<parameter>. A
    very large or small coefficient is moved into the exponent of its term.
    """
    model = spec.model
    scaled_model, result = spec.batch.internal_result(method)
    if not result.converged[0]:
        return spec
    point = dict(zip(model.names, spec.batch.optimum(method).point[:, 0], strict=True))
    logarithmic = {p.name for p in model.free if p.domain == "positive"}
    log_sizes = {p: abs(point[p.name]) for p in scaled_model.free if p.name in logarithmic}
    overflowing = tuple(p.name for p, size in log_sizes.items() if size > LOG_MAX_FLOAT)
    has_extreme_coefficient = scaled_model.family is not model.family and any(
        size >= _LARGE_LOG and isinstance(p, DataScaledParameter) and not p.anchor
        for p, size in log_sizes.items()
    )
    if not overflowing and not has_extreme_coefficient:
        return spec
    family = (
        with_log_parameters(model.family, overflowing)
        if overflowing
        else with_coefficients_in_exponents(model.family)
    )
    names = [f"log_{t.name}" if t.name in overflowing else t.name for t in spec.targets]
    targets = [target(family, name) for name in names]
    start = spec.fitted(method) | {f"log_{name}": point[name] for name in overflowing}
    ranges = {name: limits for name, limits in model.ranges.items() if name not in overflowing}
    return replace(spec, model=Model.of(family, model.fixed, ranges), targets=targets, start=start)


def notes_on_logs(requested: Model, values: dict[str, float]) -> list[str]:
    """Return a note for each parameter that `within_range` replaced by its logarithm."""
    return [
        f"{name} = {format_from_log(values[f'log_{name}'])} lies beyond the range of a double, "
        "so its "
        f"natural log is reported, as log_{name}."
        for name in requested.names
        if name not in values
    ]
