"""Single replicates: all of them as a stream of CSV, or one of them in full."""

from collections.abc import Iterator

from lifebayes.call_syntax import number_text
from lifebayes.errors import InputError
from lifebayes.numerics.arrays import Array, take_rows
from lifebayes.report.table import Number, Table, in_full, plain_headings
from lifebayes.report.writers import csv_lines
from lifebayes.samples.sample import SampleBatch
from lifebayes.simulation import streams
from lifebayes.simulation.design import Design, DesignPoint, EstimatorKey
from lifebayes.simulation.measures import label_columns
from lifebayes.simulation.replicates import Replicates, draw, run_block
from lifebayes.status import Status


def _cell_labels(design: Design, cell: DesignPoint) -> dict[str, str]:
    labels: dict[str, str] = {
        f"true_{name}": in_full(v) for name, v in cell.scenario.values.items()
    }
    sampling = {"sampling": cell.sampling} if "sampling" in label_columns(design)[1] else {}
    return labels | sampling | {"n": Number(cell.size)}


def _outcome_names(design: Design) -> list[str]:
    ends = [f"{kind}_{end}" for kind in design.intervals for end in ("lower", "upper")]
    return ["status", "estimate", "risk", *ends]


def _outcomes(found: Replicates, s: int) -> list[list[str]]:
    """The columns of one series."""
    words = [status.word for status in Status]
    numbers: list[Array] = [
        found.estimate[s],
        found.risk[s],
        *found.bounds[s].reshape(-1, found.status.shape[1]),
    ]
    texts = [[repr(v) if v == v else "" for v in column.tolist()] for column in numbers]
    return [[words[k] for k in found.status[s].tolist()], *texts]


def csv_head(design: Design) -> str:
    names = [*_cell_labels(design, design.cells[0]), *EstimatorKey._fields, "replicate"]
    return csv_lines([[*names, *_outcome_names(design)]])


def csv_body(design: Design, cell: DesignPoint, rows: range, found: Replicates) -> Iterator[str]:
    """Replicates are numbered from 1."""
    for s, series in enumerate(design.series):
        labels = csv_lines([[*_cell_labels(design, cell).values(), *series]]).rstrip("\n")
        lines = zip(rows, *_outcomes(found, s), strict=True)
        yield "".join(f"{labels},{row + 1},{','.join(rest)}\n" for row, *rest in lines)


def _sample_notes(sample: SampleBatch, row: int) -> list[str]:
    def listed(times: Array) -> str:
        return ", ".join(map(number_text, times))

    def own(array: Array) -> Array:
        return take_rows(array, slice(row, row + 1))[0]

    if sample.strata:
        each = enumerate(sample.strata, 1)
        return [f"Part {k}. {note}" for k, part in each for note in _sample_notes(part, row)]
    if sample.records:
        times = own(sample.terms[0].time)
        return [f"Records: {listed(times[::-1] if sample.records == 'lower' else times)}"]
    if sample.events is None:
        words = {"pdf": "Failures", "sf": "Censored", "cdf": "Failed by", "interval": "Found at"}
        ends = (own(term.time if term.upper is None else term.upper) for term in sample.terms)
        return [
            f"{words[term.kind]}: {listed(times.repeat(counts))}"
            for term, times in zip(sample.terms, ends, strict=True)
            if (counts := own(term.weights).astype(int)).any()
        ]
    time, failed, survived = map(own, (sample.events.time, *sample.events.counts))
    notes = [f"Failures: {listed(time[failed > 0])}"]
    if survived.any():
        notes.append(f"Censored: {listed(time.repeat(survived.astype(int)))}")
    return notes


def _replay(design: Design, cell: DesignPoint, number: int) -> Table:
    """The replicate's whole block is run, which makes its estimates those of the study."""
    block = next(rows for rows in streams.blocks(cell.n, design.replicates) if number - 1 in rows)
    found, row = run_block(design, cell, block), block.index(number - 1)
    turns = {streams.turn_of(design, method): f"{method}. " for method in design.methods}
    samples = {
        who * (len(turns) > 1): draw(design, cell, block, turn) for turn, who in turns.items()
    }
    where = ", ".join(
        f"{k.removeprefix('true_')} = {v}" for k, v in _cell_labels(design, cell).items()
    )
    body = []
    for s, series in enumerate(design.series):
        status, *numbers = (column[row] for column in _outcomes(found, s))
        body.append([*series, status, *map(Number, numbers)])
    names = [*EstimatorKey._fields, *_outcome_names(design)]
    used = [j for j in range(len(names)) if any(line[j] for line in body)]
    notes = [
        f"{who}{note}" for who, sample in samples.items() for note in _sample_notes(sample, row)
    ]
    return Table(
        f"Replicate {number} of {where}",
        plain_headings(*(names[j] for j in used)),
        [[line[j] for j in used] for line in body],
        sum(j < len(EstimatorKey._fields) for j in used),
        notes,
    )


def replayed(design: Design, number: int) -> list[Table]:
    if not 1 <= number <= design.replicates:
        raise InputError(f"--replay must be 1 to {design.replicates:,}, not {number}.")
    return [_replay(design, cell, number) for cell in design.cells]
