"""Which parameters each grouping's optimizer has, and the mail that makes it anew or moves it."""

import dataclasses
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from adept_actors._state import State
from adept_actors.control._mail import Brief, Move
from adept_actors.control._settings import SettingPlanner
from adept_actors.messages import Floats, Ints
from adept_actors.optimizers import Problem
from adept_actors.topology import LoadedTopology


class Roster:
    def __init__(
        self,
        planner: SettingPlanner,
        topology: Callable[[], LoadedTopology],
        on_moved: Callable[[Ints], None],
        *,
        window_rounds: int,
        seed: int,
    ) -> None:
        """`on_moved` is told of the parameters whose optimizers go on from their present estimates."""
        self._planner = planner
        self._turns = planner.turns
        self._topology = topology
        self._on_moved = on_moved
        self._window_rounds, self._seed = window_rounds, seed
        self.briefs: dict[int, Brief | Move | None] = {}
        """For the groupings that are to start afresh or move; None for those that are to stop."""

    def members(self) -> dict[int, Ints]:
        """The parameters of each grouping's optimizer: those that were free when it was made."""
        return {number: places.parameters for number, places in self._turns.places.items()}

    def everyone(self, number: int) -> list[int]:
        return list(self._turns.arrangement.groupings[number].parameters)

    def take_briefs(self) -> dict[int, Brief | Move | None]:
        briefs, self.briefs = self.briefs, {}
        return briefs

    def regroup(self, members: Mapping[int, Ints] | None = None) -> None:
        self.briefs = dict.fromkeys(self._turns.places)
        self._turns.arrange(self._topology(), self._planner.frozen)
        self.take_up(members)

    def take_up(self, members: Mapping[int, Ints] | None = None) -> None:
        """Makes an optimizer for each grouping that the turns have."""
        numbers = range(len(self._turns.arrangement.groupings))
        self._grouping_of = np.full(len(self._planner.estimates), -1)
        for number in numbers:
            self._grouping_of[self.everyone(number)] = number
        self._renew(numbers, members)

    def inherit(
        self, signatures: Floats, cached: Mapping[int, State], optimizers: Mapping[tuple[str, ...], Any]
    ) -> None:
        """The groupings that are about to start take up their cached state, or else what the record has of them."""
        for number, brief in self.briefs.items():
            if isinstance(brief, Brief) and number in cached:
                self.briefs[number] = brief._replace(saved=cached[number])
            elif isinstance(brief, Brief):
                members = self._turns.places[number].parameters
                self.briefs[number] = brief._replace(
                    signatures=signatures[:, members],
                    uncertainties=self._planner.uncertainties[members],
                    optimizer_state=optimizers.get(tuple(p.name for p in brief.problem.parameters)),
                )

    def move(self, parameters: list[int]) -> None:
        """Tells their optimizers that they were set, held or released. One that cannot go on starts afresh."""
        held, moved = self._planner.held, np.zeros(len(self._grouping_of), dtype=bool)
        moved[parameters] = True
        numbers = self._groupings_of(parameters)
        for number in numbers:
            members, waiting = self._turns.places[number].parameters, self.briefs.get(number)
            has_all = np.count_nonzero(~held[members]) == np.count_nonzero(~held[self.everyone(number)])
            if not (self._turns.paired and has_all and len(members)) or isinstance(waiting, Brief):
                self._restart([number])
                continue
            self._on_moved(members[moved[members]])
            self._turns.set_active(number, not held[members].all())
            all_moved = moved[members] | (waiting.moved if waiting else False)
            self.briefs[number] = Move(self._problem(number), all_moved, held[members])
        self._turns.leave_out(numbers)

    def restart(self, parameters: list[int]) -> None:
        """Their groupings get new optimizers."""
        self._restart(self._groupings_of(parameters))

    def _groupings_of(self, parameters: list[int]) -> list[int]:
        return sorted(set(self._grouping_of[parameters].tolist()) - {-1})

    def _restart(self, numbers: Sequence[int]) -> None:
        self._planner.stop_gliding([index for number in numbers for index in self.everyone(number)])
        self._renew(numbers)

    def _renew(self, numbers: Sequence[int], members: Mapping[int, Ints] | None = None) -> None:
        """By default for the parameters that are free now."""
        held, renewed = self._planner.held, [np.zeros(0, dtype=np.int64)]
        self._turns.leave_out(numbers)
        for number in numbers:
            everyone = np.array(self.everyone(number))
            renewed.append(free := members[number] if members else everyone[~held[everyone]])
            self._turns.renew(number, free)
            self._turns.set_active(number, not held[free].all())
            self.briefs[number] = Brief(self._problem(number)) if len(free) else None
        self._on_moved(np.concatenate(renewed))

    def _problem(self, number: int) -> Problem:
        topology, grouping = self._topology(), self._turns.arrangement.groupings[number]
        members = self._turns.places[number].parameters
        parameters = [topology.parameters[index] for index in members.tolist()]
        present = zip(parameters, self._planner.estimates[members].tolist())
        return Problem(
            parameters=tuple(p if p.initial == x else dataclasses.replace(p, initial=x) for p, x in present),
            checks=tuple(topology.checks[check] for check in grouping.checks),
            window_rounds=self._window_rounds,
            seed=zlib.crc32(f"{self._seed} {topology.parameters[grouping.parameters[0]].name}".encode()),
        )
