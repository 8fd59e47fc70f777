"""From the result of a pulse test to what is wrong, if anything."""

from typing import NamedTuple

import numpy as np

from adept_actors._additive import y_from_zeta
from adept_actors._text import listing
from adept_actors.control.harm._pulses import Pulser, Result
from adept_actors.detection import SATURATED
from adept_actors.messages import Flags

TOGETHER = [3, 4, 6, 7]
"""The pulses of a test that are of every parameter at once, and cannot be missed."""
SILENT_SAMPLES = 1e6
"""So many samples without one event are no chance."""
# A scale may be wrong by three times, and so a rise by nine.
_WEAKEST, _STRONGEST = 1 / 9, 30
_RAGGED = 8.0  # in standard deviations


class Fault(NamedTuple):
    what: str
    """What was seen, and its likely cause."""
    parameters: list[int]
    checks: list[int]
    is_dear: bool = False
    """Each further test would raise ζ by much."""


SILENCE = Fault(
    "no check answers to a change of the parameters. "
    "The settings probably do not reach the chip, or do so far too late or in too small a unit.",
    [],
    [],
)


def follows(result: Result, *, harmed: bool, over: bool) -> bool:
    """True if pulses were answered at once, and none by the wrong checks. `harmed`: tuning has raised ζ."""
    found = result.found
    too_strong = harmed and bool(_too_strong(result).any())
    # Pulses of all parameters at once are answered in any order of the checks, so they cannot end a test early.
    by_itself = over or bool(np.delete(found.right, TOGETHER).any())
    answered = by_itself and int(found.right.sum()) >= (2 if over else 3)
    return found.delay == 0 and answered and not found.misplaced.any() and not too_strong


def fault_in(result: Result, pulser: Pulser, *, harmed: bool, over: bool) -> Fault | None:
    """Each fault needs evidence of its own, so a test that is merely noisy shows none."""
    found = result.found
    if over and not result.complete:
        return None
    if not result.events and not 0 < result.samples < SILENT_SAMPLES:
        cause = "The readout is probably cut off, or the counts are not passed on."
        return Fault(f"no check shows any event, whatever the settings. {cause}", [], [])
    # There are many long delays to choose from, so one of them may fit three pulses by chance.
    if found.delay and found.answered >= 3 + (found.delay > 3):
        late = f"{found.delay} window{'s' * (found.delay > 1)} late"
        cause = "The hardware probably runs an earlier setting: submit that one's id, or give `applied`."
        return Fault(f"the checks answer each change {late}. {cause}", [], [])
    if np.count_nonzero(found.misplaced) >= 2:
        return _miswired(result, pulser)
    strong = _too_strong(result)
    if harmed and np.count_nonzero(strong) >= 2:
        parameters, names = _pulsed(result, pulser, strong)
        cause = "The values probably reach the chip in another unit, or the scale is far too large."
        return Fault(
            f"{names} raised ζ far more than its scale promises. {cause}", parameters, [], is_dear=True
        )
    return (_erratic(result) if over else None) or _silent(result, over=over)


def _miswired(result: Result, pulser: Pulser) -> Fault:
    found = result.found
    first = np.arange(len(found.misplaced)) == found.misplaced.argmax()
    wrong, in_footprint = (
        listing([pulser.topology.checks[check] for check in np.flatnonzero(flags[first])])
        for flags in (found.strays, result.promised > 0)
    )
    cause = "The checks or the parameters are probably in another order than the topology's, or a footprint is wrong."
    what = f"a change of {_pulsed(result, pulser, first)[1]} showed on {wrong}, and not on {in_footprint}. {cause}"
    checks = np.flatnonzero(found.strays[found.misplaced].any(axis=0)).tolist()
    return Fault(what, _pulsed(result, pulser, found.misplaced)[0], checks)


def _too_strong(result: Result) -> Flags:
    found = result.found
    calm, pulsed = y_from_zeta(found.calm), y_from_zeta(found.pulsed)
    in_footprint = (result.promised > 0) & (found.calm < SATURATED)
    rise = ((pulsed - calm) * in_footprint).sum(axis=1)
    promised = (result.promised * calm * in_footprint).sum(axis=1)
    # Far from an optimum a slope is steep too, but then the other side lowers ζ.
    is_slope = (found.own_sigmas < -_RAGGED).any()
    return np.asarray(found.right & (rise > _STRONGEST * promised) & in_footprint.any(axis=1) & ~is_slope)


def _erratic(result: Result) -> Fault | None:
    found = result.found
    clean = np.count_nonzero(found.right[TOGETHER])
    strong = np.count_nonzero(np.abs(found.own_sigmas[TOGETHER]) > 10)
    ragged = np.count_nonzero(np.abs(found.own_sigmas) * ~found.right > _RAGGED)
    if not ((clean <= 1 and strong >= 2) or (not clean and ragged >= 2)):
        return None
    cause = "Some settings probably never reach the chip, or come after a changing delay."
    return Fault(f"the checks answer only some of the changes. {cause}", [], [])


def _silent(result: Result, *, over: bool) -> Fault | None:
    """One answer may be chance. But it may be that of the only parameter that does anything, so the test goes on."""
    found = result.found
    usable = found.calm < SATURATED
    expected = usable * np.minimum(result.promised * found.calm, (0.5 - found.calm) / 2) / found.noise
    power = float((expected**2).sum()) + 1e-9
    share, error = float((expected * found.sigmas).sum()) / power, 1.2 / power**0.5
    heard = np.isfinite(found.noise[TOGETHER[1]]).any()
    if not heard or found.answered > int(over) or share > 3 * error or max(share, 0) + 3 * error > _WEAKEST:
        return None
    return SILENCE


def _pulsed(result: Result, pulser: Pulser, pulses: Flags) -> tuple[list[int], str]:
    parameters = np.flatnonzero(result.shifts[pulses].any(axis=0)).tolist()
    return parameters, listing([pulser.topology.parameters[index].name for index in parameters])
