"""Our `dataclass` decorator must behave as the standard one does, which is the reference here."""

import copy
import dataclasses
import pickle
from dataclasses import dataclass
from functools import cached_property

import pytest

from lifebayes.distributions.support import Support

OPTIONS = [
    {},
    {"frozen": True},
    {"eq": False},
    {"frozen": True, "eq": False, "kw_only": True},
    {"frozen": True, "repr": False},
]


def outcome(action):
    try:
        return action()
    except Exception as error:
        return type(error)


def behaviour(decorator, options):
    @decorator(**options)
    class Point:
        x: float
        y: float = 2.0
        note: list = dataclasses.field(default_factory=list, compare=False, repr=False)

        @cached_property
        def total(self):
            return self.x + self.y

    @decorator(**options)
    class Derived(Point):
        z: float = 0.0

    point, same = Point(x=1.0), Point(x=1.0, note=["ignored"])
    return [
        point == same,
        point == Point(x=1.0, y=3.0),
        point == Derived(x=1.0),
        Derived(x=1.0) == Derived(x=1.0, z=1.0),
        outcome(lambda: hash(point) == hash(same) == hash((1.0, 2.0))),
        repr(Derived(x=1.0)).partition(" at 0x")[0],
        point.total,
        dataclasses.asdict(dataclasses.replace(point, y=5.0)),
        outcome(lambda: Point(1.0).x),
        outcome(lambda: setattr(copy.copy(point), "y", 4.0)),
        outcome(lambda: setattr(point, "other", 4.0)),
        outcome(lambda: delattr(point, "x")),
    ]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_class_behaves_as_with_the_standard_decorator(options):
    assert behaviour(dataclass, options) == behaviour(dataclasses.dataclass, options)


def test_a_frozen_instance_can_be_pickled():
    support = Support(0.0, 1.0)
    assert pickle.loads(pickle.dumps(support)) == support
