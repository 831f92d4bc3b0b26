"""A `dataclass` decorator whose classes are quick to define.

The standard decorator writes and compiles six methods for each frozen class. A command defines
about a hundred such classes, which took a twentieth of a short study's time. Here the standard
decorator compiles only `__init__`, and all the classes share the other five methods. `field`,
`fields`, `replace` and `asdict` work as usual.

The public result types use the standard decorator, so that users can derive dataclasses from them.
"""

import dataclasses
from collections.abc import Callable
from functools import cache, partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any


@cache
def _compared_fields(cls: type) -> Callable[[Any], tuple[Any, ...]]:
    """A function that returns an instance's class and the fields that decide its equality."""
    return attrgetter("__class__", *(one.name for one in dataclasses.fields(cls) if one.compare))


def _equals(self: Any, other: Any) -> Any:
    if type(other) is not type(self):
        return NotImplemented
    compared = _compared_fields(self.__class__)
    return compared(self) == compared(other)


def _hash(self: Any) -> int:
    return hash(_compared_fields(self.__class__)(self)[1:])  # A class's hash differs between runs.


def _repr(self: Any) -> str:
    names = [one.name for one in dataclasses.fields(self) if one.repr]
    arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
    return f"{type(self).__qualname__}({arguments})"


def _assign_once(self: Any, name: str, value: Any) -> None:
    """Let `__init__` set each field of a frozen instance, and refuse any other assignment."""
    attributes = self.__dict__
    if name in attributes or name not in self.__dataclass_fields__:
        raise dataclasses.FrozenInstanceError(f"cannot assign to field {name!r}")
    attributes[name] = value


def _refuse_deletion(self: Any, name: str) -> None:
    raise dataclasses.FrozenInstanceError(f"cannot delete field {name!r}")


def _define(cls: type, frozen: bool = False, eq: bool = True, **options: bool) -> type:
    methods: dict[str, Any] = {"__repr__": _repr} if options.pop("repr", True) else {}
    if eq:
        methods |= {"__eq__": _equals, "__hash__": _hash if frozen else None}
    if frozen:
        methods |= {"__setattr__": _assign_once, "__delattr__": _refuse_deletion}
    cls = dataclasses.dataclass(cls, repr=False, eq=False, **options)
    for name, method in methods.items():
        if name not in vars(cls):
            setattr(cls, name, method)
    return cls


if TYPE_CHECKING:
    from dataclasses import dataclass as dataclass
else:

    def dataclass(cls=None, /, **options):
        """Define a dataclass, with the options of `dataclasses.dataclass` except `order`."""
        return partial(_define, **options) if cls is None else _define(cls, **options)
