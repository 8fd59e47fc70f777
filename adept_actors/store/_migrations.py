"""Brings the snapshots of an older run folder up to date, in memory, one format at a time.

A step names both formats' keys itself and imports none of the state machines, so it stays right when they change.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from adept_actors._state import State

Snapshots = dict[str, State]


def migrated(version: int, about: dict[str, Any], snapshots: Snapshots) -> Snapshots:
    for step in _STEPS[version - 1 :]:
        snapshots = step(about, snapshots)
    return snapshots


def _from_1_to_2(about: dict[str, Any], snapshots: Snapshots) -> Snapshots:
    """Format 1 stored attributes by their names in the code. Format 2 stores named, versioned records."""
    new = {**snapshots, "controller": _controller(snapshots["controller"], about["options"]["optimizer"])}
    if "computer" in snapshots:
        new["computer"] = _computer(snapshots["computer"])
    return new


def _from_2_to_3(about: dict[str, Any], snapshots: Snapshots) -> Snapshots:
    """Format 3 has a snapshot for each grouping, and one record for turns of any kind."""
    old = snapshots["controller"]
    tuning, in_flight = dict(old["tuning"]), old["in_flight"]
    # The default optimizer's method has changed. New ones start from the estimates, uncertainties and curvatures.
    kept = tuning.pop("supervisors").items() if tuning["settings"]["turns"]["record"] == "turns" else ()
    groupings = {f"grouping {number}": {**own, "version": 2, "effects_due": 0} for number, own in kept}
    tuning.pop("supervisors", None)
    settings = tuning["settings"]
    settings = {**settings, "turns": _turns(settings["turns"], settings["next_id"]), "elsewhere": [0]}
    settings |= {"version": 2, "pinned": None}
    # The guards have changed too. All that the new ones need to know is whether tuning had stopped.
    tuning |= {"trust": None, "was_out_of_step": bool(tuning["trust"] and tuning["trust"]["out_of_step"])}
    if wiring := tuning["wiring"]:
        tuning["wiring"] = {**wiring, "circuit": 0, "test": {**wiring["test"], "version": 2}}
    in_flight = {
        **in_flight,
        "version": 2,
        "open": {n: _issued(own) for n, own in in_flight["open"].items()},
        "closed": {n: [_issued(own), taken] for n, (own, taken) in in_flight["closed"].items()},
    }
    scales = {"record": "scale watch", "version": 1, "waiting": {}, "reported": {}, "quiet_until": 0}
    controller = {
        **old,
        "tuning": {
            **tuning,
            **dict.fromkeys(("reference", "moved_bounds", "worth")),
            "version": 2,
            "settings": settings,
            "reads_pairs": False,
            "scales": scales,
        },
        "in_flight": in_flight,
        **_without_logical_results(old["gain"]),
        "version": 2,
        "monitor": {**old["monitor"], "changes": _changes(old["monitor"]["changes"])},
        "conditions": {"record": "conditions", "version": 1, "alarms": {}},
    }
    latest = {**snapshots["latest"], "paused": settings["paused"]}
    return {**snapshots, **groupings, "controller": controller, "latest": latest}


_STEPS: list[Callable[[dict[str, Any], Snapshots], Snapshots]] = [_from_1_to_2, _from_2_to_3]


def _without_logical_results(gain: State) -> State:
    empty = _record("gain", {}, sums=np.zeros(9), cycle=[0, 0, 0, 0], difference=None, zeta=None, before=None)
    return {
        "gain": _record("gains", {}, zeta=gain, logical=empty, since=0, first_id=0, shot_rounds=[0]),
        "decoding": _record("decoding", {}, windows=0, has_results=False, waiting=[]),
    }


def _changes(old: State) -> State:
    """The last entry of each vector was for the checks' mean. A burst that was being followed is given up."""
    usual, age, scatter = old["usual"][:-1], old["age"][:-1], old["scatter"]
    last = np.append(old["last"][:-1], 1.0)
    size, runs = len(usual) + 1, old["runs"].copy()
    runs[2] /= np.maximum(old["usual"], 1e-12)  # sums of ζ become sums of its ratio to the usual one
    zeros, never = np.zeros(size), np.full(size, -np.inf)
    times = {"patience": zeros, "opened_at": zeros, "high_at": never, "fell_at": never}
    spells = _record("spells", times, now=0, open=zeros > 0, reported=zeros)
    return {
        **_record("changes", {}, usual=usual, age=age, recent=usual, last=last, scatter=scatter, version=2),
        "level": 1.0,
        "seen": old["seen"],
        "evidence": old["evidence"],
        "runs": runs,
        "skips": 0,
        "spells": spells,
        "bursts": _record("bursts", {}, evidence=0.0, onset={}, burst={}),
    }


def _single_window(setting_id: int, step: int) -> list[int]:
    """The fields of a turn."""
    return [setting_id, 1, 1, 1, 0, 0, step]


def _issued(old: State) -> State:
    """A turn of pairs that was under way is given up, so its results go to the history alone."""
    cohorts = [[_single_window(old["id"], step), own] for step, own in old["cohorts"]]
    turn = (
        {"layout": _single_window(old["id"], 0), "began": old["id"], "cohorts": cohorts} if cohorts else None
    )
    return {
        "id": old["id"],
        "values": old["values"],
        "swept": old["swept"],
        "turn": turn,
        "role": old.get("role", ""),
    }


def _turns(old: State, next_id: int) -> State:
    affordable = old["pace"]["affordable"] if "pace" in old else 4
    pace = {"affordable": affordable, "events": old.get("events", [0.0, 0.0])}
    return {
        "record": "turns",
        "version": 2,
        "cycle_windows": old["cycle_windows"],
        "pattern": old["pattern"],
        "started": old.get("started", {}),
        "running": None,
        "behind": None,
        "last_id": 0,
        "stretch": 1,
        "probes": np.zeros((1, 0, 0)),
        "going_on": [[_single_window(next_id, step), own] for step, own in old.get("cohorts", [])],
        "open": {"record": "open turns", "version": 1, "turns": {}, "last": [-2, 0, 0]},
        "pace": {"record": "pace", "version": 2, **pace},
    }


def _record(name: str, old: State, /, *dropped: str, **changed: Any) -> State:
    kept = {key.lstrip("_"): value for key, value in old.items() if key not in dropped}
    return {"record": name, "version": 1, **kept, **changed}


def _controller(old: State, optimizer: str) -> State:
    ledger, scheduler, monitor = old["ledger"], old["scheduler"], old["monitor"]
    in_flight = _record(
        "results in flight",
        ledger,
        lateness=_record("lateness", {}, delay=0, misfits=np.zeros(65)),
        closed={},
        open={n: dict(zip(("id", "cohorts", "values", "swept"), own)) for n, own in ledger["_open"].items()},
        partial={
            n: {"counts": counts, "rounds": rounds, "parts_seen": seen}
            for n, (counts, rounds, _, seen) in ledger["_partial"].items()
        },
    )
    sweep = scheduler["discovery"]["sweep"]
    sweep = sweep and _record("sweep", sweep[3], parameters=sweep[0], attempt=sweep[1], first_id=sweep[2])
    tuners = {n: own for n, own in enumerate(scheduler["tuners"]) if own}
    if optimizer == "adaptive" and all(_is_adaptive(own["optimizer"]) for own in tuners.values()):
        # Its method has changed. New optimizers start from the stored estimates and uncertainties.
        held = _record("held pairs", {}, turns={}, last=[-2, 0, 0])
        pace = _record("pace", {}, affordable=4)
        nothing = {"turn": None, "offsets": np.zeros((2, 0, 0)), "events": [0.0, 0.0], "held": held}
        turns, tuners = _record("pair turns", nothing, cycle_windows=0, pattern=-1, slot=0, pace=pace), {}
    else:
        turns = _record("turns", scheduler["turns"], "_size", "_sat_out")
    schedule = scheduler["schedule"]
    tuning = _record(
        "tuning",
        {},
        discovery=_record("discovery", scheduler["discovery"], sweep=sweep),
        settings=_record(
            "settings",
            schedule,
            turns=turns,
            unfenced=schedule["estimates"],
            fence=None,
            behind=None,
            felt_scales=schedule["estimates"] * np.nan,
        ),
        **dict.fromkeys(("trust", "wiring", "references", "bounds")),  # these start afresh
        supervisors={n: _supervisor(own, optimizer) for n, own in tuners.items()},
    )
    gain = _record("gain", {}, sums=np.zeros(9), cycle=[0, 0, 0, 0], difference=None, zeta=None, before=None)
    zeros = np.zeros(len(monitor["stuck"]))
    dead = _record(
        "dead checks",
        {},
        reported=zeros > 0,
        faint=zeros > 0,
        usual=0.0,
        counts=zeros,
        rounds=zeros,
        first_id=0,
        windows=0,
    )
    recent = _record("recent change", {}, means=np.zeros((5, len(zeros))), windows=0, samples=zeros)
    monitor = _record(
        "monitor", monitor, dead=dead, recent=recent, changes=_record("changes", monitor["changes"])
    )
    return _record(
        "controller",
        old,
        "ledger",
        "scheduler",
        in_flight=in_flight,
        monitor=monitor,
        tuning=tuning,
        gain=gain,
    )


def _is_adaptive(state: Any) -> bool:
    return isinstance(state, dict) and set(state) >= {"_inquiries", "_nudged", "level", "axes"}


def _supervisor(old: State, optimizer: str) -> State:
    checkpoint = old["_checkpoint"]
    return _record(
        "supervisor",
        old,
        "watch",
        rollback=_record("rollback", old["watch"]),
        optimizer=_optimizer(old["optimizer"], optimizer),
        checkpoint=checkpoint and [checkpoint[0], _optimizer(checkpoint[1], optimizer)],
    )


def _optimizer(old: Any, name: str) -> Any:
    """The state of a user's optimizer stays as it is, even if its function has the name of one of ours."""
    keys = set(old) if isinstance(old, dict) else set()
    if name == "parabolic" and keys == {"_values", "_next", "_turn", "_open", "axes"}:
        return _record(name, old, axes=[_record("parabolic axis", axis) for axis in old["axes"]])
    if name == "nelder-mead":
        return _record(name, old, simplex=_record("simplex", old["simplex"]))
    return old


def _computer(old: State) -> State:
    def unless_empty(name: str, state: State) -> State:
        return _record(name if state else "nothing", state)

    logical = old["logical"]
    estimators = logical and [_record("pair correlations", own) for own in logical["estimators"]]
    return _record(
        "computer",
        old,
        "mishaps",
        optima=_record("optima", {}, motions=[unless_empty("motion", own) for own in old["optima"]["parts"]]),
        disturbances=_record("disturbances", old["mishaps"]),
        sampler=unless_empty("stim sampler", old["sampler"]),
        logical=logical and _record("logical errors", logical, estimators=estimators),
    )
