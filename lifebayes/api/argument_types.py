"""The types of the arguments that the public functions accept."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import IO, Any, Protocol


class DataFrame(Protocol):
    """A table with named columns, from pandas, polars or pyarrow."""

    @property
    def columns(self) -> Any: ...


class CensoredData(Protocol):
    """An instance of `scipy.stats.CensoredData`."""

    def num_censored(self) -> int: ...


FilePath = str | PathLike[str]
# One value for each row, as a list, a NumPy array or a series.
ColumnValues = Iterable[Any]
# Lifetimes: a file, a sequence of times, or a table.
Data = FilePath | IO[Any] | ColumnValues | Mapping[str, ColumnValues] | DataFrame | CensoredData
# A distribution's name, the YAML file that defines it, or the mapping that such a file holds.
DistributionSource = FilePath | Mapping[str, Any]
Distributions = DistributionSource | Sequence[DistributionSource] | None
# One choice, a comma list of choices, or a sequence of either.
Choices = str | Sequence[str] | None
# A value for each of some parameters, as a mapping or as "name=value" texts.
Settings = Mapping[str, Any] | str | Sequence[str] | None
# The values of some covariates, as a mapping or as "temp=40, kv=20"; or several such conditions.
Conditions = Mapping[str, Any] | str | Sequence[Mapping[str, Any] | str] | None
