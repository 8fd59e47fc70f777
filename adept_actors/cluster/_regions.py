"""The grouping actors of each region of a chip, in a worker of its own.

A region hears the values of its own parameters, and the counts of its own checks and of those just over its border.
The scheduler stays where it is, so all regions keep one clock of turns, and the cut cannot change a result.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
import trio

from adept_actors._state import State
from adept_actors.actors import replies_to
from adept_actors.cluster._pools import Pool, Worker
from adept_actors.cluster._residents import Residents
from adept_actors.control import (
    AskPairs,
    Brief,
    DistantSupervisors,
    Housing,
    LocalSupervisors,
    Mail,
    Places,
    Post,
    Report,
    Supervisors,
    TellPairs,
)
from adept_actors.messages import Floats
from adept_actors.optimizers import Factory, is_shipped
from adept_actors.topology import Grouping, LoadedTopology, cut_into_regions

T = TypeVar("T")


def in_regions(pool: Pool, topology: LoadedTopology) -> Housing:
    def housing(factory: Factory) -> Supervisors:
        workers = pool.workers()
        count = len(cut_into_regions(topology, len(workers)))
        # A user's optimizer may not be importable in a worker, nor repeat itself exactly after a loss.
        return (
            Regions(workers[:count], factory)
            if count > 1 and is_shipped(factory)
            else LocalSupervisors(factory)
        )

    return housing


class Region(LocalSupervisors):
    """Lives in a worker."""

    def empty(self) -> None:
        self.by_number.clear()

    def deliver(self, post: Post) -> list[Report | None]:
        return trio.run(replies_to, post, self.by_number)


class Regions(DistantSupervisors):
    def __init__(self, workers: Sequence[Worker], factory: Factory) -> None:
        self.residents = Residents(workers, [Region(factory) for _ in workers])
        self._region_of: list[int] = []  # by grouping
        self._places: dict[int, Places] = {}  # by region, in the arrays of the whole chip

    def arrange(self, topology: LoadedTopology, groupings: Sequence[Grouping]) -> None:
        owners = np.zeros(len(topology.checks), dtype=np.int64)
        for region, checks in enumerate(cut_into_regions(topology, len(self.residents))):
            owners[checks] = region
        self._region_of = [int(np.bincount(owners[list(own.checks)]).argmax()) for own in groupings]
        self._places = {
            region: Places(
                np.unique([index for grouping in own.values() for index in grouping.parameters]),
                np.unique([check for grouping in own.values() for check in grouping.checks]),
            )
            for region, (own,) in self._by_region(dict(enumerate(groupings))).items()
        }
        self.residents.call_all(Region.empty, changes=True)

    def renew(self, briefs: Mapping[int, Brief | None]) -> None:
        inside = {
            number: own and own._replace(places=self._within(number, own.places))
            for number, own in briefs.items()
        }
        self.residents.call(Region.renew, self._by_region(inside), changes=True)

    def state(self) -> dict[int, State]:
        return _merged(self.residents.call_all(Region.state, changes=False))

    def restore(self, states: Mapping[int, State]) -> None:
        self.residents.call(Region.restore, self._by_region(states), changes=True)

    def curvatures(self) -> dict[int, Floats]:
        return _merged(self.residents.call_all(Region.curvatures, changes=False))

    def inherit(self, curvatures: Mapping[int, Floats]) -> None:
        self.residents.call(Region.inherit, self._by_region(curvatures), changes=True)

    def deliver(self, post: Post) -> list[Report | None]:
        posts: dict[int, Post] = defaultdict(list)
        narrowed: dict[tuple[int, int], Mail] = {}  # a mail that many share is sent to each region once
        for number, mail in post:
            key = (region := self._region_of[number]), id(mail)
            if key not in narrowed:
                narrowed[key] = (
                    mail.at(self._places[region]) if isinstance(mail, AskPairs | TellPairs) else mail
                )
            posts[region].append((number, narrowed[key]))
        replies = self.residents.call(
            Region.deliver, {region: (own,) for region, own in posts.items()}, changes=True
        )
        return [report for own in replies for report in own]

    def _within(self, grouping: int, places: Places) -> Places:
        region = self._places[self._region_of[grouping]]
        return Places(
            region.parameters.searchsorted(places.parameters), region.checks.searchsorted(places.checks)
        )

    def _by_region(self, by_grouping: Mapping[int, T]) -> dict[int, tuple[dict[int, T]]]:
        shares: dict[int, dict[int, T]] = defaultdict(dict)
        for number, own in by_grouping.items():
            shares[self._region_of[number]][number] = own
        return {region: (own,) for region, own in shares.items()}


def _merged(shares: Sequence[Mapping[int, T]]) -> dict[int, T]:
    merged = {number: own for share in shares for number, own in share.items()}
    return {number: merged[number] for number in sorted(merged)}
