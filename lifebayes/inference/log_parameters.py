"""A fit with a parameter that comes near or passes the range of a double."""

from dataclasses import replace

from lifebayes.distributions.log_scale import from_log, in_logs, merged
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter
from lifebayes.distributions.targets import target
from lifebayes.inference.specification import FitSpec
from lifebayes.optimize.newton import LOG_MAX_FLOAT

_LARGE = 100.0  # in logs: the square of the term beside such a coefficient may overflow


def within_range(request: FitSpec, method: str) -> FitSpec:
    """The request, for a form of the family that can be computed at this method's optimum."""
    model, (chart, summit) = request.model, request.batch.internal_result(method)
    if not summit.converged[0]:
        return request
    point = dict(zip(model.names, request.batch.optimum(method).point[:, 0], strict=True))
    sizes = {p: abs(point[p.name]) for p in chart.free if p.domain == "positive"}
    beyond = tuple(p.name for p, size in sizes.items() if size > LOG_MAX_FLOAT)
    placed = [
        size for p, size in sizes.items() if isinstance(p, DataScaledParameter) and not p.anchor
    ]
    if not beyond and (chart.family is model.family or max(placed, default=0) < _LARGE):
        return request
    family = in_logs(model.family, beyond) if beyond else merged(model.family)
    targets = [target(family, "log_" * (t.name in beyond) + t.name) for t in request.targets]
    start = request.fitted(method) | {f"log_{name}": point[name] for name in beyond}
    return replace(request, model=Model.of(family, model.fixed), targets=targets, start=start)


def notes_on_logs(asked: Model, values: dict[str, float]) -> list[str]:
    return [
        f"{name} = {from_log(values[f'log_{name}'])} lies beyond the range of a double, so its "
        f"natural log is reported, as log_{name}."
        for name in asked.names
        if name not in values
    ]
