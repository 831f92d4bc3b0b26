"""Concatenate batches of samples into one batch that has the replicates of them all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.samples.sample import LikelihoodTerm, RightCensoredData, SampleBatch

_Arrays = tuple[Array | None, ...]


def _array_groups(sample: SampleBatch) -> list[_Arrays]:
    """Return the arrays of each likelihood term of a batch, and then those of its events."""
    groups: list[_Arrays] = [(term.time, term.weight, term.upper) for term in sample.terms]
    if events := sample.events:
        groups.append((events.time, events.failed, events.censored))
    return groups


def _layout(sample: SampleBatch) -> object:
    """Return what two batches must share to be joined: the kinds and widths of their terms."""
    arrays = [array for group in _array_groups(sample) for array in group]
    widths = [None if array is None else array.shape[1] for array in arrays]
    return [term.kind for term in sample.terms], widths


def concatenated(samples: Sequence[SampleBatch]) -> SampleBatch | None:
    """Return one batch with the replicates of all the given ones, or None if their layouts differ.

    The batches must have equal numbers of replicates.
    """
    first, joined = samples[0], dict[tuple[int, ...], Array]()
    layout = _layout(first)
    if any(_layout(sample) != layout for sample in samples[1:]):
        return None

    def join(parts: Sequence[Any]) -> Any:
        """Stack the corresponding arrays of the batches, which may all be None."""
        if parts[0] is None:
            return None
        if all(len(part) == 1 and np.array_equal(part, parts[0]) for part in parts):
            return parts[0]  # A single row stands for all the replicates.
        # Terms that share an array go on sharing it, so that their common work is done once.
        key, shape = tuple(map(id, parts)), (first.n_replicates, parts[0].shape[1])
        if key not in joined:
            joined[key] = np.concatenate([np.broadcast_to(part, shape) for part in parts])
        return joined[key]

    groups = [
        [join(parts) for parts in zip(*group_of_each_batch, strict=True)]
        for group_of_each_batch in zip(*map(_array_groups, samples), strict=True)
    ]
    events = RightCensoredData(*groups.pop()) if first.events else None
    terms = tuple(
        LikelihoodTerm(term.kind, *arrays) for term, arrays in zip(first.terms, groups, strict=True)
    )
    return replace(
        first, n_replicates=len(samples) * first.n_replicates, terms=terms, events=events
    )
