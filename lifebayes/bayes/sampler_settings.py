"""The settings that a user may give to `mcmc` and `importance`, as in `mcmc(draws=5000, thin=2)`.

The command-line help reads the names of the methods, so this module does not import NumPy.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass

from lifebayes.call_syntax import Call, parse
from lifebayes.errors import InputError

# The methods that sample the posterior, and the settings that each takes.
SAMPLERS = {"mcmc": ("draws", "burn_in", "thin", "chains"), "importance": ("draws",)}
# The least value of each setting. R-hat and the batch means need draws in each half of a chain.
_MINIMUM = {"draws": 20, "burn_in": 0, "thin": 1, "chains": 1}
DEFAULT_CHAINS = 4  # the number of chains when the user sets the draws but not the chains
MAX_ITERATIONS = 10_000_000  # All the proposals for one sample may be held in memory at once.
_TYPICAL_DRAWS = 1000  # the length that the limit above assumes if the user leaves it open


@dataclass(frozen=True)
class SamplerSettings:
    """The user's settings. None leaves a choice to the sampler.

    Each of `chains` chains discards `burn_in` iterations, and then keeps every `thin`-th iteration
    until it has `draws` of them.
    """

    draws: int | None = None
    burn_in: int | None = None
    thin: int | None = None
    chains: int | None = None

    @classmethod
    def of(cls, method: str) -> SamplerSettings:
        """Read and check the arguments in the text of a method."""
        call = parse(method)
        settings = {}
        for name, value in call.bind(SAMPLERS.get(call.name, ())).items():
            if not (isinstance(value, float) and value.is_integer() and value >= _MINIMUM[name]):
                raise InputError(
                    f"in {call}, {name} must be a whole number of {_MINIMUM[name]} or more."
                )
            settings[name] = int(value)
        length = settings.get("draws", _TYPICAL_DRAWS) * settings.get("thin", 1)
        chains = settings.get("chains", DEFAULT_CHAINS) if call.name == "mcmc" else 1
        iterations = chains * (settings.get("burn_in", 0) + length)
        if iterations > MAX_ITERATIONS:
            raise InputError(
                f"{call} needs {iterations:,} iterations for each sample, and the limit is "
                f"{MAX_ITERATIONS:,}. Ask for fewer draws or chains, or for less thinning."
            )
        return cls(**settings)

    @property
    def given(self) -> dict[str, int]:
        """The settings that the user has made."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def label(self, name: str) -> str:
        """Write the method with these settings as every output shows it."""
        return str(Call(name, (), tuple((key, float(n)) for key, n in self.given.items())))


def without_settings(method: str) -> str:
    """Return the name of a method without its arguments: `mcmc` for `mcmc(draws=5000)`."""
    return method.partition("(")[0].strip()
