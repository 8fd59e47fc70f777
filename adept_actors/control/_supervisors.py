"""The supervisors of the groupings that have something to tune, in this process or in others."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from adept_actors._state import State
from adept_actors.control._mail import Places, Post, Report
from adept_actors.control._pair_supervisor import PairSupervisor
from adept_actors.control._supervisor import Supervisor
from adept_actors.messages import Floats
from adept_actors.optimizers import Factory, Problem, Surroundings
from adept_actors.topology import Grouping, LoadedTopology


class Brief(NamedTuple):
    """All that a supervisor is made from."""

    problem: Problem
    since: int
    places: Places
    surroundings: Surroundings | None
    """For an optimizer that probes in pairs."""
    uncertainties: Floats


class Supervisors(ABC):
    """Each is known by the number of its grouping."""

    @abstractmethod
    def arrange(self, topology: LoadedTopology, groupings: Sequence[Grouping]) -> None:
        """The groupings are new, and none has a supervisor yet."""

    @abstractmethod
    def renew(self, briefs: Mapping[int, Brief | None]) -> None:
        """None dismisses a supervisor."""

    @abstractmethod
    def state(self) -> dict[int, State]: ...

    @abstractmethod
    def restore(self, states: Mapping[int, State]) -> None: ...

    @abstractmethod
    def curvatures(self) -> dict[int, Floats]:
        """Of the optimizers that measure any."""

    @abstractmethod
    def inherit(self, curvatures: Mapping[int, Floats]) -> None: ...


class DistantSupervisors(Supervisors):
    """Their actors run where they are, and not beside the scheduler."""

    @abstractmethod
    def deliver(self, post: Post) -> list[Report | None]:
        """Waits for a reply to each mail."""


class LocalSupervisors(Supervisors):
    def __init__(self, factory: Factory) -> None:
        self.by_number: dict[int, Supervisor] = {}
        """Only its own actor asks or tells one."""
        self._factory = factory

    def arrange(self, topology: LoadedTopology, groupings: Sequence[Grouping]) -> None:
        self.by_number.clear()

    def renew(self, briefs: Mapping[int, Brief | None]) -> None:
        for number, brief in briefs.items():
            self.by_number.pop(number, None)
            if brief is None:
                continue
            common = number, brief.problem, self._factory, brief.since
            self.by_number[number] = (
                Supervisor(*common)
                if brief.surroundings is None
                else PairSupervisor(*common, brief.places, brief.surroundings, brief.uncertainties)
            )

    def state(self) -> dict[int, State]:
        return {number: own.state() for number, own in self.by_number.items()}

    def restore(self, states: Mapping[int, State]) -> None:
        for number, saved in states.items():
            self.by_number[number].restore(saved)

    def curvatures(self) -> dict[int, Floats]:
        return {n: own.curvatures() for n, own in self.by_number.items() if isinstance(own, PairSupervisor)}

    def inherit(self, curvatures: Mapping[int, Floats]) -> None:
        for number, measured in curvatures.items():
            if isinstance(own := self.by_number.get(number), PairSupervisor):
                own.inherit(measured)


Housing = Callable[[Factory], Supervisors]
"""Decides where the supervisors of this kind of optimizer live."""
