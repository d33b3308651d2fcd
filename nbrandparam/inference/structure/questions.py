"""What perfect data show of one individual, as a function of its unknowns."""

from __future__ import annotations

import abc
import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from flint import arb

from nbrandparam.inference.structure.arithmetic import Value, exact, terms
from nbrandparam.inference.structure.rank import Null, Vector
from nbrandparam.inference.structure.subject import Curves, Numbers, Setting, Subject, start_of
from nbrandparam.model.trees.equations import Equations
from nbrandparam.model.trees.expression import text_code

CONDITIONS = 3  # The values that each known condition takes.


class Case(NamedTuple):
    """A model, and what is known of it."""

    equations: Equations
    offset: str | None
    fixed: Mapping[str, float]  # Parameters at these very values, such as noises at their means.
    known: tuple[str, ...]  # At some one value,
    conditions: tuple[str, ...]  # at several,
    inputs: tuple[str, ...]  # or changing with time.
    dosed: tuple[str, ...]


class Term(NamedTuple):
    """A product of powers of the unknowns, by their places."""

    powers: Mapping[int, int]


class Question(abc.ABC):
    """Some unknowns at an arbitrary point. `draw` numbers the attempts to find a usable one."""

    depth = 1  # How deeply differences are nested. Each level needs its own bits.

    def __init__(self, case: Case, setting: Setting, names: Sequence[str], draw: int) -> None:
        self.case, self.setting, self.names, self.draw = case, setting, list(names), draw
        self.subjects: dict[object, Subject] = {}
        starts = list(map(start_of, case.equations.states)) if setting.nudged else []
        self.unknowns = [*names, *starts]  # The latter are not judged.
        self.point = [self.arbitrary(name) for name in self.unknowns]
        self.givens: list[Numbers] = []
        texts = case.equations.texts
        count = max([CONDITIONS, *(len(own) + 1 for own in texts.values())])
        for number in range(count if case.conditions else 1):
            given = {name: exact(value) for name, value in case.fixed.items()}
            given |= {name: self.arbitrary(name) for name in (*case.known, *case.inputs)}
            given |= {name: self.arbitrary(f"{name} {number}") for name in case.conditions}
            for place, (name, own) in enumerate(texts.items()):
                if (turn := (number + place) % count) < len(own):
                    given[name] = exact(text_code(own[turn]))
            self.givens.append(given)

    def arbitrary(self, name: str) -> arb:
        """Return a value that stands in no special relation to any other, at any precision."""
        rng = random.Random(f"{name} {self.draw}")
        if self.draw < 4:  # These would do for fractions too.
            return arb(rng.uniform(0.2, 0.9))
        return arb(10 ** rng.uniform(-1, 1 + self.draw // 8))

    def subject(self, key: object) -> Subject:
        """Return the solver for one condition and kind of individual."""
        if key not in self.subjects:
            self.subjects[key] = Subject(self.case.equations, self.case.offset, self.setting)
        return self.subjects[key]

    @property
    def saw_everything(self) -> bool:
        """Whether each branch of the model was taken somewhere."""
        translators = [subject.translator for subject in self.subjects.values()]
        first = translators[0]
        for comparison in set(first.outcomes) - first.guards:
            if len(set().union(*(own.outcomes.get(comparison, ()) for own in translators))) < 2:
                return False
        return not first.rounds

    def flat(self, values: Iterable[Value]) -> Vector:
        """List the coefficients of some series."""
        return [term for value in values for term in terms(value, self.setting.order)]

    @abc.abstractmethod
    def measured(self, point: Vector) -> Vector:
        """Return what the data show."""

    @abc.abstractmethod
    def further(self, point: Vector, name: str) -> Vector:
        """Return what one more output would show."""

    def finer(self, null: Null) -> Callable[[Vector], Vector] | None:
        """Return anything more that the data show, which is only worth computing for a `null`."""
        return None

    def sums(self, moving: list[int]) -> list[Term]:
        """Return the terms among which to look for sums, the likeliest first."""
        others = [i for i in range(len(self.names)) if i not in moving]
        found = [{i: 1} for i in moving]
        found += [{i: 1, j: 1} for i in moving for j in moving if i < j]
        found += [{i: 1, j: 1} for i in moving for j in others]
        found += [{i: 1, j: -1} for i in moving for j in moving if i != j]
        found += [{i: power} for power in (-1, 2) for i in moving]
        return list(map(Term, found))


def everything_in(curves: Curves) -> list[Value]:
    """Return all that is seen of an individual who is followed."""
    return [value for own in (*curves.outputs, *curves.sizes, curves.jumps) for value in own]


class OfIndividual(Question):
    """The unknowns are parameters."""

    def _curves(self, point: Vector) -> list[Curves]:
        own = dict(zip(self.unknowns, point, strict=True))
        return [self.subject(i).curves(given | own) for i, given in enumerate(self.givens)]

    def measured(self, point: Vector) -> Vector:
        """Return the coefficients of the outputs."""
        return self.flat(value for own in self._curves(point) for value in everything_in(own))

    def further(self, point: Vector, name: str) -> Vector:
        """Return those of a state."""
        return self.flat(value for own in self._curves(point) for value in own.hidden[name])
