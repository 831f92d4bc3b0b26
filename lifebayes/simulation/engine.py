"""Run a design block by block. Blocks are summed in order, so no result depends on the workers."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lifebayes.inference.specification import Progress, silent
from lifebayes.simulation import streams
from lifebayes.simulation.accumulator import Accumulator
from lifebayes.simulation.checkpoints import Checkpoints
from lifebayes.simulation.design import Design
from lifebayes.simulation.measures import Row, cell_rows
from lifebayes.simulation.replicates import Replicates
from lifebayes.simulation.tasks import Block, Task, code_fingerprint
from lifebayes.simulation.workers import Workers

Sink = Callable[[Task, Replicates], None]

_WAVE = 48  # tasks for each worker that are in hand at once
_LEAST = 500  # replicates, before a Monte Carlo error is trusted to stop a cell


def is_precise(rows: Sequence[Row], until: Mapping[str, Any]) -> bool:
    """Whether every estimate of the watched measure has reached the wanted Monte Carlo error."""
    absolute, relative = (until[key] or math.inf for key in ("mcse", "relative_mcse"))
    watched = [row for row in rows if row.measure == until["measure"] and row.used]
    return all(
        row.mcse <= min(absolute, relative * abs(row.value)) and not row.unsteady for row in watched
    )


@dataclass(frozen=True)
class Engine:
    workers: Workers
    checkpoints: Checkpoints | None = None
    sink: Sink | None = None  # is given the kept replicates, in order
    progress: Progress = silent

    def _blocks(self, tasks: Sequence[Task], advance: Callable[[Task], None]) -> Iterator[Block]:
        """The tasks' blocks in order. Each is saved as soon as it arrives."""
        saved = enumerate(map(self.checkpoints.load, tasks)) if self.checkpoints else ()
        ready = {k: block for k, block in saved if block}
        missing = [k for k in range(len(tasks)) if k not in ready]
        fresh = self.workers.run([tasks[k].run for k in missing])
        for k, task in enumerate(tasks):
            while k not in ready:
                index, block = next(fresh)
                ready[missing[index]] = block
                if self.checkpoints:
                    self.checkpoints.save(tasks[missing[index]], block)
            advance(task)
            yield ready.pop(k)
        next(fresh, None)  # lets the pool wind up

    def run(self, design: Design, until: Mapping[str, Any] | None = None) -> list[Accumulator]:
        """The tally of each cell. With `until`, a cell stops at the first block that meets it."""
        tallies: dict[int, Accumulator] = {}
        stopped: set[int] = set()
        done, total = 0, design.replicates * sum(cell.n + 50 for cell in design.cells)

        def advance(task: Task) -> None:
            nonlocal done
            done += len(task.rows) * (design.cells[task.cell].n + 50)
            self.progress("simulating", done, total)

        tasks = (
            Task(design.text, code_fingerprint(), index, rows)
            for index, cell in enumerate(design.cells)
            for rows in itertools.takewhile(
                lambda _, index=index: index not in stopped,  # type: ignore[misc]
                streams.blocks(cell.n, design.replicates),
            )
        )
        per_worker = 2 if until else 8 if design.config["keep_replicates"] else _WAVE
        self.progress("simulating", 0, total)
        while wave := list(itertools.islice(tasks, per_worker * max(1, self.workers.count))):
            for task, block in zip(wave, self._blocks(wave, advance), strict=True):
                if (k := task.cell) in stopped:
                    continue
                tallies[k] = tallies[k] + block.tally if k in tallies else block.tally
                if self.sink and block.replicates:
                    self.sink(task, block.replicates)
                if until and task.rows.stop >= _LEAST:
                    rows = cell_rows(design, design.cells[k], tallies[k])
                    stopped.update([k] * is_precise(rows, until))
        return list(tallies.values())
