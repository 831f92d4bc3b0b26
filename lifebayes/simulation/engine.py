"""Run a design block by block. Blocks are merged in order, so no result depends on the workers."""

import itertools
import math
import time
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from lifebayes.expr import jit
from lifebayes.progress import Progress, reporting_steps, silent
from lifebayes.simulation.accumulator import Accumulator
from lifebayes.simulation.checkpoints import Checkpoints
from lifebayes.simulation.design import Design
from lifebayes.simulation.measures import Row, rows_of_cells
from lifebayes.simulation.pools import pools_of
from lifebayes.simulation.replicates import Replicates
from lifebayes.simulation.resource_check import SAMPLE_OVERHEAD
from lifebayes.simulation.tasks import BlockResult, Task, code_fingerprint
from lifebayes.simulation.workers import Workers
from lifebayes.simulation.workload import blocks_of, study_work

# A function that receives the index of a cell, the numbers of some replicates, and their results.
Sink = Callable[[int, range, Replicates], None]

# A Monte Carlo error is itself an estimate, so it may not stop a cell before this many replicates.
_MIN_REPLICATES_TO_STOP = 500
_SECONDS_BETWEEN_REPORTS = 1.0  # of the progress within a block


def is_precise(rows: Sequence[Row], until: Mapping[str, Any]) -> bool:
    """Whether every estimate of the watched measure has reached the wanted Monte Carlo error."""
    absolute, relative = (until[key] or math.inf for key in ("mcse", "relative_mcse"))
    watched = [row for row in rows if row.measure == until["measure"] and row.used]
    return all(
        row.mcse <= min(absolute, relative * abs(row.value)) and not row.heavy_tailed
        for row in watched
    )


def _tasks(design: Design, may_stop_early: bool, stopped: Container[int]) -> Iterator[Task]:
    """The tasks in order. The caller may add cells to `stopped` while it iterates."""
    index_of = {cell: index for index, cell in enumerate(design.cells)}
    pool_of = pools_of(design)
    for pool in (pool_of[cell] for cell in design.cells if pool_of[cell][0] is cell):
        cells = tuple(index_of[cell] for cell in pool)
        for rows in blocks_of(design, pool[0], may_stop_early):
            if all(index in stopped for index in cells):
                break
            yield Task(design.text, code_fingerprint(), cells, rows)


def _tasks_per_worker(design: Design, may_stop_early: bool) -> int:
    """How many tasks to submit at once. A long queue keeps the workers busy."""
    if may_stop_early:
        return 2  # Tasks that were queued beyond the stopping point are wasted.
    if design.config["keep_replicates"]:
        return 8  # Their results are large, and wait in memory for their turn.
    return 48


class _WorkDone:
    """Reports a study's progress after each block, and within a block that takes long."""

    def __init__(self, design: Design, progress: Progress) -> None:
        self._design, self._progress = design, progress
        self._total = design.replicates * sum(cell.n + SAMPLE_OVERHEAD for cell in design.cells)
        self._finished = 0
        self._report(0)

    def _report(self, done: float) -> None:
        self._reported, self._reported_at = done, time.monotonic()
        self._progress("simulating", done, self._total)

    def _work(self, task: Task) -> int:
        n_samples = len(task.cells) * len(task.rows)
        return n_samples * (self._design.cells[task.cells[0]].n + SAMPLE_OVERHEAD)

    def advance_within(self, task: Task, fraction: float) -> None:
        done = self._finished + fraction * self._work(task)
        is_due = time.monotonic() > self._reported_at + _SECONDS_BETWEEN_REPORTS
        if is_due and done > self._reported and fraction < 1:
            self._report(done)

    def finish(self, task: Task) -> None:
        self._finished += self._work(task)
        self._report(self._finished)


@dataclass(frozen=True)
class Engine:
    """Runs designs on some workers, saving and reusing checkpoints if it has them."""

    workers: Workers
    checkpoints: Checkpoints | None = None
    # With keep_replicates, this receives the blocks of each cell in order.
    sink: Sink | None = None
    progress: Progress = silent

    def _blocks(self, tasks: Sequence[Task], work_done: _WorkDone) -> Iterator[BlockResult]:
        """Yield the results of the tasks in order. Each is saved as soon as it arrives."""
        ready: dict[int, BlockResult] = {}
        if self.checkpoints:
            saved = map(self.checkpoints.load, tasks)
            ready = {k: block for k, block in enumerate(saved) if block}
        missing = [k for k in range(len(tasks)) if k not in ready]
        fresh = self.workers.run([tasks[k].run for k in missing])
        for k, task in enumerate(tasks):
            while k not in ready:
                with reporting_steps(partial(work_done.advance_within, task)):
                    index, block = next(fresh)
                ready[missing[index]] = block
                if self.checkpoints:
                    self.checkpoints.save(tasks[missing[index]], block)
            work_done.finish(task)
            yield ready.pop(k)
        next(fresh, None)  # Exhaust the generator, so that the pool finishes normally.

    def run(self, design: Design, until: Mapping[str, Any] | None = None) -> list[Accumulator]:
        """The accumulator of each cell. With `until`, a cell stops once it is precise enough."""
        totals: dict[int, Accumulator] = {}
        stopped: set[int] = set()

        def add(task: Task, block: BlockResult, position: int) -> None:
            """Add the results of the cell at this position among the task's cells."""
            cell, accumulator, size = (
                task.cells[position],
                block.accumulators[position],
                len(task.rows),
            )
            if cell in stopped:
                return
            totals[cell] = totals[cell] + accumulator if cell in totals else accumulator
            if self.sink and block.replicates:
                part = slice(position * size, (position + 1) * size)
                self.sink(cell, task.rows, block.replicates.take(part))
            if until and task.rows.stop >= _MIN_REPLICATES_TO_STOP:
                rows = rows_of_cells(design, [design.cells[cell]], [totals[cell]])
                if is_precise(rows, until):
                    stopped.add(cell)

        with jit.jit_if_worthwhile(study_work(design)):
            jit.is_enabled()  # If LLVM cannot be loaded, this process says so for all its workers.
        tasks = _tasks(design, bool(until), stopped)
        per_worker = _tasks_per_worker(design, bool(until))
        work_done = _WorkDone(design, self.progress)
        while submitted := list(itertools.islice(tasks, per_worker * max(1, self.workers.count))):
            for task, block in zip(submitted, self._blocks(submitted, work_done), strict=True):
                for position in range(len(task.cells)):
                    add(task, block, position)
        return [totals[index] for index in range(len(design.cells))]
