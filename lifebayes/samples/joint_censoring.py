"""Joint progressive Type II censoring (Rasouli and Balakrishnan 2010).

Several groups are placed on one test. At each failure, whichever group it comes from, some units
are removed at random from all those that remain.
"""

from collections.abc import Sequence

import numpy as np

from lifebayes.distributions.joint import JointFamily
from lifebayes.numerics.arrays import Array
from lifebayes.samples.censoring import CensoringScheme
from lifebayes.samples.sample import RightCensoredData, SampleBatch
from lifebayes.samples.schemes import Population, Scheme


def _run_test(lifetimes: Array, removals: Array) -> tuple[Array, Array]:
    """Run a progressively censored test on units that stand in random order.

    `lifetimes` has shape (replicates, units), and `removals` (replicates or 1, failures). Because
    the order is random, the first units that are still running are a random choice from them.

    Returns:
        The unit that fails at each failure (replicates, failures), and for each unit the index of
        the failure at which it leaves the test (replicates, units).
    """
    replicates = np.arange(len(lifetimes))
    running = np.ones(lifetimes.shape, dtype=bool)
    failing_unit = np.empty((len(lifetimes), removals.shape[1]), dtype=np.intp)
    leaves_at = np.empty(lifetimes.shape, dtype=np.intp)
    for k in range(removals.shape[1]):
        unit = failing_unit[:, k] = np.where(running, lifetimes, np.inf).argmin(1)
        running[replicates, unit], leaves_at[replicates, unit] = False, k
        removed = running & (running.cumsum(1) <= removals[:, k, None])
        running[removed], leaves_at[removed] = False, k
    return failing_unit, leaves_at


def joint_progressive(censoring: CensoringScheme, sizes: Sequence[int], n_modes: int) -> Scheme:
    """Return the sampler for groups of these sizes, which are censored together.

    The population is a joint family with a distribution for each group and, within it, for each of
    `n_modes` independent failure modes. The sample has a stratum for each of those distributions.
    """
    n, m, starts = censoring.n, censoring.failures, np.cumsum([0, *sizes])
    group_of_unit = np.repeat(np.arange(len(sizes)), sizes)

    def draw(population: Population, uniforms: Array) -> SampleBatch:
        """Draw a sample from each row of uniform random numbers.

        After those for any random removals, a row has n numbers for the lifetimes under each mode,
        and then n that put the units in random order.
        """
        assert isinstance(population.family, JointFamily)
        removals, uniforms = censoring.draw_removals(uniforms)
        replicates = np.arange(len(uniforms))[:, None]
        latent = np.empty((n_modes, len(uniforms), n))  # each unit's lifetime under each mode
        for stratum, distribution in enumerate(population.family.distributions):
            group, mode = divmod(stratum, n_modes)
            units = np.arange(starts[group], starts[group + 1])
            source = Population(distribution, population.values)
            latent[mode][:, units] = source.lifetimes(uniforms[:, mode * n + units])
        order = np.argsort(uniforms[:, -n:], axis=1)
        latent, groups = latent[:, replicates, order], group_of_unit[order]
        lifetimes = latent.min(0)
        failing_unit, leaves_at = _run_test(lifetimes, removals)

        time = lifetimes[replicates, failing_unit]
        failing_stratum = (groups * n_modes + latent.argmin(0))[replicates, failing_unit]
        leaving = np.zeros((len(sizes), len(uniforms), m))
        np.add.at(leaving, (groups, replicates, leaves_at), 1)
        strata = []
        for stratum in range(len(sizes) * n_modes):
            failed = 1.0 * (failing_stratum == stratum)
            censored = leaving[stratum // n_modes] - failed
            strata.append(RightCensoredData(time, failed, censored).sample())
        return SampleBatch.of_strata(strata)

    n_uniforms = n * (n_modes + 1) + censoring.n_removal_uniforms
    # The maximum product of spacings needs one ordered sample, so it does not apply here.
    return Scheme(n_uniforms, draw, has_spacings=False)
