"""Random numbers. What a replicate draws depends on its number alone, not on who runs it."""

import hashlib
from collections.abc import Iterator

import numpy as np

from lifebayes.numerics.arrays import Array, chunks
from lifebayes.simulation.design import Design, DesignPoint

_FIRST_BLOCK, _LARGEST_BLOCK = 500, 4000  # replicates
_VALUES = 600_000  # observations in a block


def blocks(n: int, replicates: int) -> Iterator[range]:
    """Blocks double in size, so that a slow study saves work early and a quick one runs lean."""
    start = 0
    while start < replicates:
        size = min(max(start, _FIRST_BLOCK), _LARGEST_BLOCK, max(1, _VALUES // n))
        yield range(start, min(start + size, replicates))
        start += size


def _seed(design: Design, cell: DesignPoint, *purpose: object) -> int:
    """Keyed by the cell's own values, so that other cells may come and go."""
    key = (design.config["seed"], sorted(cell.scenario.values.items()), cell.n, *purpose)
    return int.from_bytes(hashlib.sha256(repr(key).encode()).digest())


def generator(design: Design, cell: DesignPoint, rows: range, *purpose: str) -> np.random.Generator:
    """For what an estimator itself draws in a block: resamples, or the steps of a chain."""
    return np.random.default_rng(_seed(design, cell, rows.start, *purpose))


class RStream:
    """R's `set.seed(seed); runif(...)`, with its default Mersenne Twister."""

    def __init__(self, seed: int) -> None:
        words = []
        for _ in range(51 + 624):
            seed = (69069 * seed + 1) % 2**32
            words.append(seed)
        self._bits, self.position = np.random.MT19937(0), 0
        state = {"key": np.array(words[51:], dtype=np.uint32), "pos": 624}
        self._bits.state = {"bit_generator": "MT19937", "state": state}  # type: ignore[typeddict-item]

    def read(self, position: int, count: int) -> Array:
        for part in chunks(position - self.position, 1_000_000):
            self._bits.random_raw(part.stop - part.start)
        self.position = position + count
        raw = self._bits.random_raw(count)
        return np.where(raw == 0, 0.5 / (2**32 - 1), raw * 2.0**-32)


_r_streams: dict[tuple[int, int], RStream] = {}  # kept, because the generator cannot jump ahead


def _from_r(design: Design, cell: DesignPoint, rows: range, turn: int) -> Array:
    """The seed is set for each scenario. The loops are method, then n, then replicate."""
    cells = [other for other in design.cells if other.scenario is cell.scenario]
    widths = [other.scheme.uniforms for other in cells]
    position = design.replicates * (turn * sum(widths) + sum(widths[: cells.index(cell)]))
    position += rows.start * cell.scheme.uniforms
    key = design.config["seed"], turn
    if key not in _r_streams or _r_streams[key].position > position:
        _r_streams[key] = RStream(design.config["seed"])
    return _r_streams[key].read(position, len(rows) * cell.scheme.uniforms)


def turn_of(design: Design, method: str) -> int:
    """Methods with the same turn see the same samples."""
    return design.methods.index(method) if design.config["random_stream"] == "r_per_method" else 0


def uniforms(design: Design, cell: DesignPoint, rows: range, turn: int = 0) -> Array:
    """The uniform numbers (replicates, width) behind the samples of these replicates."""
    shape = len(rows), cell.scheme.uniforms
    if design.config["random_stream"] != "numpy":
        return _from_r(design, cell, rows, turn).reshape(shape)
    return _numbered(_seed(design, cell), rows, cell.scheme.uniforms)


def _numbered(seed: int, rows: range, width: int) -> Array:
    bits = np.random.PCG64(seed)
    bits.advance(rows.start * width)
    return np.random.Generator(bits).random((len(rows), width))


def of_outcomes(design: Design, cell: DesignPoint, rows: range, target: str) -> Array:
    """The uniform number (replicates, 1) behind the lifetime that a prediction is to meet."""
    return _numbered(_seed(design, cell, "outcome", target), rows, 1)
