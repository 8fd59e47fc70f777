"""The controller, as async callers see it."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from adept_actors._checked import number_within, whole_number
from adept_actors.actors._results import checked_applied, checked_counts, checked_part
from adept_actors.actors._scheduler import Control
from adept_actors.actors._system import ActorSystem
from adept_actors.errors import InputError, UnknownSettingError, _hint
from adept_actors.messages import Setting


class Controller:
    """Hands out settings and takes their results. Made by `open_controller`."""

    def __init__(self, system: ActorSystem) -> None:
        self._system = system
        self._schedule = system.scheduler.schedule
        self._topology = system.scheduler.topology

    async def next_setting(self) -> Setting:
        """Reflects every result submitted so far, and never waits for one that is still out."""
        return await self._system.next_setting()

    async def submit(
        self,
        setting_id: int,
        *,
        counts: ArrayLike,
        rounds: int | Sequence[int] | ArrayLike | None = None,
        applied: ArrayLike | None = None,
        part: int | None = None,
        parts: int | None = None,
    ) -> None:
        """Takes the result of a setting. Raises `SubmitError`, and changes nothing, if it is wrong."""
        topology = self._topology
        await self._system.submit(
            whole_number(setting_id, "the setting id", error=UnknownSettingError),
            *checked_counts(counts, rounds, topology.checks),
            None if applied is None else checked_applied(applied, len(topology.parameters)),
            checked_part(part, parts),
        )

    def estimates(self) -> dict[str, float]:
        """Each parameter's best value, without probes."""
        return dict(zip(self._topology._index, self._schedule.estimates.tolist()))

    def footprints(self) -> dict[str, tuple[str, ...] | None] | None:
        """Each parameter's checks; None while a sweep is still finding them."""
        scheduler = self._system.scheduler
        return (
            None if scheduler.discovery.sweep else {p.name: p.checks for p in scheduler.topology.parameters}
        )

    async def set_value(self, name: str, value: float) -> None:
        """Sets a parameter's estimate. Tuning goes on from there, unless it is frozen."""
        topology = self._topology
        if not isinstance(name, str) or name not in topology._index:
            raise InputError(f'there is no parameter "{name}".{_hint(str(name), topology._index)}')
        index = topology._index[name]
        value = number_within(value, f'"{name}"', *topology.parameters[index].bounds)
        await self._system.control(Control([index], value=value))
