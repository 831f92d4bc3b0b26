"""The random number streams of a study, and its division into blocks of replicates.

A replicate's sample is made from uniform numbers at a fixed position in its cell's stream. So it
does not depend on which worker draws it, and all the methods see the same samples (common random
numbers).
"""

import hashlib
from collections.abc import Iterator

import numpy as np

from lifebayes.numerics.arrays import Array, chunks
from lifebayes.simulation.design import Design, DesignPoint

# The numbers of replicates in a block. Blocks double in size, so that a slow study saves its first
# checkpoint early and a fast one has little overhead. Changing these changes the bootstrap and MCMC
# draws, which are seeded by block.
_FIRST_BLOCK, _LARGEST_BLOCK = 500, 4000
_MAX_BLOCK_OBSERVATIONS = 600_000  # limits a block's memory where n is large


def largest_block(n: int) -> int:
    """The most replicates that are fitted as one batch, for samples of size n."""
    return min(_LARGEST_BLOCK, max(1, _MAX_BLOCK_OBSERVATIONS // n))


def blocks(n: int, replicates: int, smallest: int = 0) -> Iterator[range]:
    """The replicate numbers of each block, for samples of size n.

    A block has at least `smallest` replicates, as far as there are that many and memory allows.
    """
    start = 0
    while start < replicates:
        size = min(max(start, _FIRST_BLOCK, smallest), largest_block(n))
        yield range(start, min(start + size, replicates))
        start += size


def _seed(design: Design, cell: DesignPoint, *purpose: object) -> int:
    """A seed from the cell's values and not its position, so that cells can be added freely."""
    key = (design.config["seed"], sorted(cell.scenario.values.items()), cell.n, *purpose)
    return int.from_bytes(hashlib.sha256(repr(key).encode()).digest())


def generator(design: Design, cell: DesignPoint, rows: range, *purpose: str) -> np.random.Generator:
    """A generator for what an estimator draws in a block: resamples, or the steps of a chain."""
    return np.random.default_rng(_seed(design, cell, rows.start, *purpose))


class RStream:
    """R's `set.seed(seed); runif(...)`, with its default Mersenne Twister."""

    def __init__(self, seed: int) -> None:
        # R scrambles the seed with 50 steps of this congruential generator, and then fills 625
        # words, of which the first is replaced by the position in the state.
        words = []
        for _ in range(51 + 624):
            seed = (69069 * seed + 1) % 2**32
            words.append(seed)
        self._bits, self.position = np.random.MT19937(0), 0
        state = {"key": np.array(words[51:], dtype=np.uint32), "pos": 624}
        self._bits.state = {"bit_generator": "MT19937", "state": state}  # type: ignore[typeddict-item]

    def read(self, position: int, count: int) -> Array:
        """`count` uniform numbers from this position, which must not precede the current one."""
        for part in chunks(position - self.position, 1_000_000):
            self._bits.random_raw(part.stop - part.start)
        self.position = position + count
        raw = self._bits.random_raw(count)
        return np.where(raw == 0, 0.5 / (2**32 - 1), raw * 2.0**-32)


# The streams are kept between blocks, since they can reach a position only by generating every
# number before it.
_r_streams: dict[tuple[int, int], RStream] = {}


def _from_r(design: Design, cell: DesignPoint, rows: range, sample_set: int) -> Array:
    """The uniform numbers that an R script would use for these replicates.

    The script sets the seed for each scenario, and then loops over the methods (if each has its own
    samples), the sample sizes and the replicates.
    """
    cells = [other for other in design.cells if other.scenario is cell.scenario]
    widths = [other.scheme.n_uniforms for other in cells]
    position = design.replicates * (sample_set * sum(widths) + sum(widths[: cells.index(cell)]))
    position += rows.start * cell.scheme.n_uniforms
    key = design.config["seed"], sample_set
    if key not in _r_streams or _r_streams[key].position > position:
        _r_streams[key] = RStream(design.config["seed"])
    return _r_streams[key].read(position, len(rows) * cell.scheme.n_uniforms)


def sample_set_of(design: Design, method: str) -> int:
    """The index of the set of samples that a method sees. It is 0 unless each has its own."""
    return design.methods.index(method) if design.config["random_stream"] == "r_per_method" else 0


def uniforms(design: Design, cell: DesignPoint, rows: range, sample_set: int = 0) -> Array:
    """The uniform numbers (replicates, width) behind the samples of these replicates."""
    shape = len(rows), cell.scheme.n_uniforms
    if design.config["random_stream"] != "numpy":
        return _from_r(design, cell, rows, sample_set).reshape(shape)
    return _uniforms_of_rows(_seed(design, cell), rows, cell.scheme.n_uniforms)


def _uniforms_of_rows(seed: int, rows: range, width: int) -> Array:
    bits = np.random.PCG64(seed)
    bits.advance(rows.start * width)
    return np.random.Generator(bits).random((len(rows), width))


def outcome_uniforms(design: Design, cell: DesignPoint, rows: range, target: str) -> Array:
    """The uniform numbers (replicates, 1) from which a predicted lifetime is drawn."""
    return _uniforms_of_rows(_seed(design, cell, "outcome", target), rows, 1)
