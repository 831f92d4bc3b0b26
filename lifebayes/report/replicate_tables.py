"""The individual replicates of a study: all of them for replicates.csv, or one for `--replay`."""

import math
from collections.abc import Iterator

from lifebayes.call_syntax import format_condition, number_text
from lifebayes.errors import InputError
from lifebayes.io.config import Config
from lifebayes.numerics.arrays import Array, take_rows
from lifebayes.report.table import Number, Table, in_full, plain_headings
from lifebayes.report.writers import csv_lines
from lifebayes.samples.sample import SampleBatch
from lifebayes.simulation import streams
from lifebayes.simulation.design import Design, DesignPoint, EstimatorKey
from lifebayes.simulation.measures import label_columns
from lifebayes.simulation.replicates import Replicates, draw, run_block
from lifebayes.simulation.workload import blocks_of
from lifebayes.status import Status

# How the times of each kind of likelihood term are introduced when a sample is listed.
_TERM_LABELS = {"pdf": "Failures", "sf": "Censored", "cdf": "Failed by", "interval": "Found at"}


def _point_labels(design: Design, point: DesignPoint) -> dict[str, str]:
    """Return the columns that identify a design point: true values, any scheme, and n."""
    labels: dict[str, str] = {
        f"true_{name}": in_full(value) for name, value in point.scenario.values.items()
    }
    if "sampling" in label_columns(design)[1]:
        labels["sampling"] = point.sampling
    return labels | {"n": Number(point.size_label)}


def _outcome_names(design: Design) -> list[str]:
    limits = [f"{kind}_{side}" for kind in design.intervals for side in ("lower", "upper")]
    return ["status", "estimate", "risk", *limits]


def _outcome_columns(replicates: Replicates, index: int) -> list[list[str]]:
    """Return the columns of `_outcome_names` for the estimator and target with this index."""
    status_words = [status.word for status in Status]
    numbers: list[Array] = [
        replicates.estimate[index],
        replicates.risk[index],
        *replicates.bounds[index].reshape(-1, replicates.status.shape[1]),
    ]
    texts = [["" if math.isnan(v) else repr(v) for v in column.tolist()] for column in numbers]
    return [[status_words[k] for k in replicates.status[index].tolist()], *texts]


def csv_head(design: Design) -> str:
    """Return the header line of replicates.csv."""
    names = [*_point_labels(design, design.cells[0]), *EstimatorKey._fields, "replicate"]
    return csv_lines([[*names, *_outcome_names(design)]])


def csv_body(
    design: Design, point: DesignPoint, rows: range, replicates: Replicates
) -> Iterator[str]:
    """Yield the lines of replicates.csv for one block of replicates, an estimator at a time.

    `rows` holds the indices of the replicates, from 0. The file numbers them from 1.
    """
    for index, estimator in enumerate(design.estimator_keys):
        labels = csv_lines([[*_point_labels(design, point).values(), *estimator]]).rstrip("\n")
        lines = zip(rows, *_outcome_columns(replicates, index), strict=True)
        yield "".join(f"{labels},{row + 1},{','.join(outcome)}\n" for row, *outcome in lines)


def _sample_notes(sample: SampleBatch, row: int) -> list[str]:
    """List the observations of one replicate in a batch, with a line for each kind."""

    def listed(times: Array) -> str:
        return ", ".join(map(number_text, times))

    def of_replicate(array: Array) -> Array:
        return take_rows(array, slice(row, row + 1))[0]

    if sample.records:
        times = of_replicate(sample.terms[0].time)
        return [f"Records: {listed(times[::-1] if sample.records == 'lower' else times)}"]
    if sample.events is None:  # some units are left-censored or interval-censored
        notes = []
        for term in sample.terms:
            times = of_replicate(term.time if term.upper is None else term.upper)
            counts = of_replicate(term.weights).astype(int)
            if counts.any():
                notes.append(f"{_TERM_LABELS[term.kind]}: {listed(times.repeat(counts))}")
        return notes
    time, failed, censored = map(of_replicate, (sample.events.time, *sample.events.counts))
    notes = [f"Failures: {listed(time[failed > 0])}"]
    if censored.any():
        notes.append(f"Censored: {listed(time.repeat(censored.astype(int)))}")
    return notes


def _labelled_subsamples(point: DesignPoint, sample: SampleBatch) -> list[tuple[str, SampleBatch]]:
    """Split a sample by group, test condition and failure mode, and name each part."""
    experiment = point.scenario.experiment
    if experiment is None:
        return [("", sample)]
    conditions = [{**stratum, **covariates} for stratum, covariates in experiment.subsamples]
    labels = [f"{format_condition(one)}. " if one else "" for one in conditions]
    return list(zip(labels, sample.strata, strict=True))


def _data_notes(design: Design, point: DesignPoint, block: range, row: int) -> list[str]:
    """List a replicate's data. Under `random_stream: r_per_method`, each method has its own."""
    method_by_stream = {streams.sample_set_of(design, method): method for method in design.methods}
    notes = []
    for stream, method in method_by_stream.items():
        prefix = f"{method}. " if len(method_by_stream) > 1 else ""
        for label, sample in _labelled_subsamples(point, draw(design, point, block, stream)):
            notes += [prefix + label + note for note in _sample_notes(sample, row)]
    return notes


def _replay(design: Design, point: DesignPoint, number: int, may_stop_early: bool) -> Table:
    """Return the data and the estimates of one replicate at one design point.

    The whole block that holds the replicate is run again, because its replicates share starting
    values. This makes the estimates exactly those of the study.
    """
    blocks = blocks_of(design, point, may_stop_early)
    block = next(rows for rows in blocks if number - 1 in rows)
    replicates, row = run_block(design, point, block), block.index(number - 1)
    body = []
    for index, estimator in enumerate(design.estimator_keys):
        status, *numbers = (column[row] for column in _outcome_columns(replicates, index))
        body.append([*estimator, status, *map(Number, numbers)])
    names = [*EstimatorKey._fields, *_outcome_names(design)]
    filled = [j for j in range(len(names)) if any(line[j] for line in body)]
    setting = ", ".join(
        f"{name.removeprefix('true_')} = {label}"
        for name, label in _point_labels(design, point).items()
    )
    return Table(
        title=f"Replicate {number} of {setting}",
        headings=plain_headings(*(names[j] for j in filled)),
        rows=[[line[j] for j in filled] for line in body],
        stubs=sum(j < len(EstimatorKey._fields) for j in filled),
        notes=_data_notes(design, point, block, row),
    )


def replay_tables(config: Config, number: int) -> list[Table]:
    """Return a table of the replicate with this number, from 1, for each design point."""
    design, may_stop_early = config.design, bool(config.resolved["until"])
    if not 1 <= number <= design.replicates:
        raise InputError(f"--replay must be 1 to {design.replicates:,}, not {number}.")
    return [_replay(design, point, number, may_stop_early) for point in design.cells]
