"""Evaluate a minimum-distance criterion on a coreset instead of the whole sample.

Such a criterion is made of sums of c_i g(x_i), where c_i depends on the rank and g is a smooth
function such as F or log S. Within each block of the coreset, g is close to the polynomial that
interpolates it at the block's nodes. So the sum is close to one over the nodes alone, in which node
j has the coefficient sum_i c_i L_j(x_i), where L_j is its Lagrange polynomial.
"""

from collections.abc import Sequence

import numpy as np

from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.optimize.local import COARSE_CORESET
from lifebayes.samples.coreset import NODES_PER_BLOCK, block_slices


def _lagrange_basis(nodes: Array, x: Array) -> Array:
    """The polynomial of each of the nodes (R, k) at the points (R, m), as an array (k, R, m)."""
    basis = np.ones((nodes.shape[1], *x.shape))
    for j, node in enumerate(nodes.T):
        for other in np.delete(nodes.T, j, axis=0):
            basis[j] *= (x - other[:, None]) / (node - other)[:, None]
    return basis


@ignore_fp_errors
def at_nodes(times: Array, nodes: Array, coefficients: Sequence[Array]) -> list[Array]:
    """Move coefficients from the sorted `times` (R, n) to the `nodes` of their coarse coreset.

    If two nodes of a block coincide, as they may among ties, the result is NaN. The search then
    optimises that replicate on the whole sample.
    """
    if (times > 0).all():  # as in the coreset itself
        times, nodes = np.log(times), np.log(nodes)
    original = np.array([np.broadcast_to(c, times.shape) for c in coefficients])
    moved, first_node = [], 0
    for block in block_slices(times.shape[1], COARSE_CORESET):
        part = original[..., block]
        if part.shape[-1] > NODES_PER_BLOCK:
            own_nodes = nodes[:, first_node : first_node + NODES_PER_BLOCK]
            part = np.einsum("crm,krm->crk", part, _lagrange_basis(own_nodes, times[:, block]))
        moved.append(part)
        first_node += part.shape[-1]
    return list(np.concatenate(moved, axis=-1))
