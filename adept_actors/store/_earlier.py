"""Reads a run folder of format 1, 2 or 3 into today's record. No other code knows of those formats.

They kept the record among the inner state of their release, which is left behind. Nothing on the disk is changed.
"""

import contextlib
import dataclasses
import functools
import math
import os
import sqlite3
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from adept_actors._codec import unpack
from adept_actors._state import State
from adept_actors.control import Conditions, Entry, Mark, Record
from adept_actors.messages import Alarm, Floats
from adept_actors.optimizers import emulated_seconds, experiment_seconds
from adept_actors.store import _format
from adept_actors.store._contents import Contents, OptimizerStates, alarms_in, history_in, sealed_rows
from adept_actors.topology import LAB_FILE

_GAIN_SUMS = 9


def earlier_contents(database: sqlite3.Connection, version: int) -> Contents:
    about = sealed_rows(database, "about")
    old = sealed_rows(database, "snapshots", functools.partial(unpack, object_pairs_hook=_with_tuple_keys))
    history = history_in(database, {"times": [], **old["history"]})
    history.times = history.times or [math.nan] * len(history.buckets)
    alarms, controller = alarms_in(database), _controller(old["controller"], version)
    _update_about(about, history.totals)
    snapshots = (
        {"computer": _computer(old["computer"], about)} if "computer" in old else {"ending": old["ending"]}
    )
    record = _record(about, old["latest"], controller, alarms)
    for name, whole in zip(("gain", "logical_gain"), _gain_sums(controller, about)):
        for bucket in history.buckets if name in history else ():
            bucket[name] = _as_todays_sums(bucket[name].reshape(-1, _GAIN_SUMS), whole)
    has_journal = version == 3
    return Contents(
        about=about,
        record=record,
        snapshots=snapshots,
        history=history,
        alarms=alarms,
        entries=[Entry(*row[1:]) for row in database.execute("SELECT * FROM journal")] if has_journal else [],
        marks=list(_marks(database, about, record)) if has_journal else [],
        optimizers=functools.partial(_optimizers, about, record, _supervisors(old, controller)),
        is_current=False,
    )


def earlier_ledger(folder: Path, source: str | None) -> tuple[dict[str, dict[str, float]], dict[str, bool]]:
    """What a ledger of format 1 says was `seen` and `given`. It knew the lab's file by the real path of the day."""
    seen: dict[str, dict[str, float]] = {}
    uri = f"{(folder / _format.LEDGER).absolute().as_uri()}?mode=ro"
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
        for file, name, value in database.execute("SELECT * FROM known WHERE value NOT NULL"):
            seen.setdefault(file, {})[name] = value
    given = dict.fromkeys(seen.pop("", ()), True)
    seen[LAB_FILE] = seen.pop(source or "", {}) | seen.pop(os.path.realpath(source or ""), {})
    return seen, given


def _with_tuple_keys(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """Format 1 let a user's optimizer store tuples as keys, and they come back as lists."""

    def hashable(key: Any) -> Any:
        return tuple(map(hashable, key)) if isinstance(key, list) else key

    return {hashable(key): value for key, value in pairs}


def _bare(state: State) -> State:
    """Format 1 stored attributes under their names in the code. Later ones headed each state with its version."""
    return {key.lstrip("_"): value for key, value in state.items() if key not in ("record", "version")}


def _controller(old: State, version: int) -> State:
    """The parts of its state that hold some of the record, under the same names for every format."""
    tuning = old["scheduler" if version == 1 else "tuning"]
    return {
        "settings": _bare(tuning["schedule" if version == 1 else "settings"]),
        "results": _bare(old["ledger" if version == 1 else "in_flight"]),
        "discovery": _bare(tuning["discovery"]),
        "supervisors": dict(enumerate(tuning["tuners"])) if version == 1 else tuning.get("supervisors", {}),
        "monitor": old["monitor"],
        "gain": {"zeta": old["gain"]} if version == 2 else old.get("gain", {}),
    }


def _update_about(about: dict[str, Any], totals: dict[str, float]) -> None:
    if start := about.setdefault("start", None):
        about["start"] = {"centres": {}, "newer": [], **start}
    about["options"].setdefault("reference_every", None)
    about["topology"].setdefault("calibration_file", None)
    if not (simulation := about.get("simulation")):
        return
    world = simulation["world"]
    world.setdefault("pairs", False)
    world |= {"wall_clock": False, "recalibrate_s": []}
    simulation |= {"trace_s": 0, "by_wall_clock": False}
    if not world.pop("judge_traces", False):  # format 1 took the numbers of any trace as offsets
        for drift in about["topology"]["tables"].get("simulation", {}).get("drift", ()):
            drift |= {"offsets": True} if drift["kind"] == "trace" else {}
    # Its untuned chip had the topology's values, and not those that the run started from. So it is no fair rival.
    if not simulation.pop("frozen_at_start", False) and start:
        totals["frozen"] = math.nan


def _starting_values(about: dict[str, Any]) -> tuple[Floats, Floats]:
    """The reference at the start, and the centres of the ranges."""
    inherited, parameters = (about["start"] or {}).get("values", {}), about["topology"]["parameters"]
    reference = [inherited.get(parameter["name"], parameter["initial"]) for parameter in parameters]
    return np.array(reference, dtype=float), np.array([p["initial"] for p in parameters], dtype=float)


def _record(about: dict[str, Any], latest: State, controller: State, alarms: list[Alarm]) -> Record:
    chip, settings, results = about["topology"], controller["settings"], controller["results"]
    (reference, centres), circuits = _starting_values(about), max(len(_format.circuit_texts(chip)), 1)
    for index, (low, high) in latest.get("moved_bounds", {}).items():
        centres[index] = (low + high) / 2
    return Record(
        estimates=latest["estimates"],
        uncertainties=latest["uncertainties"],
        reference=latest.get("reference", reference),
        centres=centres,
        last_values=settings["last_values"],
        signatures=np.array(latest.get("curvatures", np.zeros((2, len(centres))))),
        responses=latest.get("responses"),
        footprints=_footprints(chip, controller["discovery"]),
        frozen=latest["frozen"],
        paused=settings["paused"],
        out_of_step=latest.get("out_of_step", False),
        next_id=settings["next_id"],
        in_flight=_in_flight(results),
        lost=results["lost"],
        repeated=results["repeated"],
        alarms=latest["alarms"],
        conditions=latest["conditions"]
        if "conditions" in latest
        else _conditions(chip, latest, controller, alarms),
        logical_results=latest.get("logical_results", False),
        gain_sums=np.array([_as_todays_sums(sums, sums) for sums in _gain_sums(controller, about)]),
        gain_since=latest.get("gain_since", 0),
        shot_rounds=latest.get("shot_rounds", [0] * circuits),
        observables=[1] * circuits,
    )


def _gain_sums(controller: State, about: dict[str, Any]) -> Floats:
    """For ζ and for the logical error: circuits by the nine sums that those formats kept."""
    sums = np.zeros((2, max(len(_format.circuit_texts(about["topology"])), 1), _GAIN_SUMS))
    for row, name in enumerate(("zeta", "logical")):
        if first := controller["gain"].get(name):
            for circuit, meter in {0: first, **first.get("other circuits", {})}.items():
                sums[row, circuit] = meter["sums"]
    return sums


def _as_todays_sums(part: Floats, whole: Floats) -> Floats:
    """The variance came from the scatter of the `whole` run, and is shared out by the samples of each `part`."""
    _, samples, _, _, references, cycle_squares, cycles, window_squares, steps = whole.T
    by_windows = window_squares / np.maximum(steps, 1) * (1 / np.maximum(references, 1) + 1 / (steps + 1))
    variance = (cycle_squares / (cycles + 2) + 3 * by_windows) / (cycles + 3) * (1 + 2.5 / (cycles + 2))
    return np.column_stack([part[:, :4], variance * samples * part[:, 1], part[:, 2:5]]).ravel()


def _in_flight(results: State) -> dict[int, State]:
    in_flight = {}
    for number, setting in results["open"].items():
        held = results["partial"].get(number, {})
        if isinstance(held, list):
            held = {"counts": held[0], "rounds": held[1], "parts_seen": held[3]}
        in_flight[number] = {"circuit": setting.get("circuit", 0) if isinstance(setting, dict) else 0, **held}
    return in_flight


def _footprints(chip: State, discovery: State) -> dict[str, list[str]]:
    sweep = discovery["sweep"] or [()]
    unfinished = sweep["parameters"] if isinstance(sweep, dict) else sweep[0]
    return {
        chip["parameters"][index]["name"]: [chip["checks"][check] for check in checks]
        for index, checks in discovery["found"].items()
        if index not in unfinished
    }


def _conditions(chip: State, latest: State, controller: State, alarms: list[Alarm]) -> list[dict[str, Any]]:
    """Formats 1 and 2 kept none, so they are the alarms whose causes can still be seen."""
    monitor = controller["monitor"]
    stuck = monitor["stuck"] | monitor.get("dead", {}).get("reported", False)
    holding = {
        "stuck": {name for name, is_stuck in zip(chip["checks"], stuck) if is_stuck},
        "frozen": {p["name"] for p, is_frozen in zip(chip["parameters"], latest["frozen"]) if is_frozen},
    }

    def holds(kind: str, name: str) -> bool:
        return bool(latest.get("out_of_step")) if kind == "out-of-step" else name in holding.get(kind, ())

    conditions = Conditions()
    conditions.add(alarms)
    return [dataclasses.asdict(condition) for condition in conditions.now(holds)]


def _marks(database: sqlite3.Connection, about: dict[str, Any], record: Record) -> Iterable[Mark]:
    """Format 3 kept no earlier ranges. Each is taken to be the latest or the first, whichever holds the estimate."""
    (first_reference, first_centres), parameters = _starting_values(about), about["topology"]["parameters"]
    reach = np.array([(p["bounds"][1] - p["bounds"][0]) / 2 for p in parameters]) * (1 + 1e-9)
    for setting_id, time, *sealed in database.execute("SELECT * FROM marks"):
        with contextlib.suppress(ValueError):  # a damaged one is left out
            estimates, reference, centres = _format.unsealed(*sealed), record.reference, record.centres
            if (is_older := (np.abs(estimates - centres) > reach) & (centres != first_centres)).any():
                is_first = np.abs(estimates - first_centres) <= reach
                reference = np.where(is_older, np.where(is_first, first_reference, estimates), reference)
                centres = np.where(is_older, np.where(is_first, first_centres, estimates), centres)
            yield Mark(setting_id, time, estimates, reference, centres)


def _supervisors(snapshots: dict[str, State], controller: State) -> dict[int, State]:
    """By the number of their groupings."""
    apart = {int(name.split()[1]): state for name, state in snapshots.items() if name.startswith("grouping ")}
    return {number: state for number, state in (apart or controller["supervisors"]).items() if state}


def _optimizers(about: dict[str, Any], record: Record, supervisors: dict[int, State]) -> OptimizerStates:
    """An ask/tell optimizer's groupings were numbered pattern by pattern."""
    topology = _format.topology_from(about["topology"], "the run")
    found = {topology.index[name]: {"checks": tuple(checks)} for name, checks in record.footprints.items()}
    groupings = [grouping for pattern in topology.changed(found).patterns for grouping in pattern]
    convert = _CONVERTERS.get(about["options"]["optimizer"], lambda state: state)
    return {
        tuple(topology.parameters[n].name for n in grouping.parameters if not record.frozen[n]): convert(
            state
        )
        for number, grouping in enumerate(groupings)
        if (state := supervisors.get(number, {}).get("optimizer")) is not None
    }


def _of_the_paper(inner: str) -> Callable[[Any], Any]:
    """The state of a user's optimizer stays as it is, even if its function has the name of one of ours."""

    def convert(state: Any) -> Any:
        if not (isinstance(state, dict) and inner in state and state.keys() & {"_values", "record"}):
            return state
        parts = state[inner]
        return {**_bare(state), inner: list(map(_bare, parts)) if isinstance(parts, list) else _bare(parts)}

    return convert


_CONVERTERS = {"parabolic": _of_the_paper("axes"), "nelder-mead": _of_the_paper("simplex")}


def _computer(old: State, about: dict[str, Any]) -> State:
    cycle_time_ns = about["topology"]["cycle_time_ns"]
    motions = old["optima"].get("motions", old["optima"].get("parts"))
    return {
        **{key: old[key] for key in ("windows", "rounds", "experiments")},
        "seconds": emulated_seconds(old["rounds"], cycle_time_ns),
        "wall_s": experiment_seconds(old["rounds"], cycle_time_ns, old["experiments"]),
        "recalibrations": {"values": [], "done": []},
        "optima": {"motions": [_bare(motion) for motion in motions]},
        "disturbances": _bare(old.get("disturbances") or old["mishaps"]),
    }
