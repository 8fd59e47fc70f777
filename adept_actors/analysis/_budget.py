"""Where a run's gain came from, what it could not mend, and what to change in its topology."""

import dataclasses
import json
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy  # which loads its slow parts only when they are used

from adept_actors._additive import y_from_zeta, zeta_from_y
from adept_actors._units import rounded
from adept_actors.circuits import Channel
from adept_actors.detection import Change, Suspects
from adept_actors.errors import InputError
from adept_actors.messages import Alarm, Flags, Floats
from adept_actors.optimizers import SCALE_EXCESS
from adept_actors.store import Stored
from adept_actors.topology import LoadedTopology, Parameter, kind_of

_HIGH = 1.2  # times what is usual for such a check
_LEAST_SHARED = 0.05  # scales
_WRONG_SCALE, _SIGMAS = 1.5, 2.0
_FUTILE, _LEAST_WINDOWS = 10.0, 2000  # cost over gain, and how long it takes to judge that


def error_budget(stored: Stored) -> dict[str, Any]:
    """What `adept budget --json` prints. Gains and costs are shares of the chip's ζ."""
    if not any(response.gain is not None for response in stored.responses.values()):
        raise InputError(
            f"{stored.path}: holds no measured responses. They come from the adaptive optimizer, once it has run "
            "for some windows in this release."
        )
    names = stored.topology.qubit_names
    by_kind = _divided(stored, lambda p: [kind_of(p)])
    return {
        "simulated": "simulation" in stored.about,
        **{key: sum(each[key] for each in by_kind) for key in ("gain", "cost")},
        "qubits": _divided(stored, lambda p: [names.name(qubit) for qubit in p.qubits] or ["no qubit"]),
        "gates": _divided(stored, lambda p: [p.name.rpartition(".")[0] or p.name]),
        "kinds": by_kind,
        "high_checks": _high_checks(stored),
        **_advice(stored),
    }


def advice_as_toml(budget: dict[str, Any], *, inline: bool) -> str:
    """Entries that go after a topology's own parameters."""
    groups = {
        "These have no effect that the checks can see.": [(n, "tune = false") for n in budget["no_effect"]],
        "Their probes cost far more than tuning gained.": [(n, "tune = false") for n in budget["not_paying"]],
        "These are the measured scales.": [(n, f"scale = {x:.3g}") for n, x in budget["scales"].items()],
    }
    entry = "{{ name = {}, {} }}," if inline else "[[parameter]]\nname = {}\n{}"
    return "\n\n".join(
        "\n".join([f"# {why}", *(entry.format(json.dumps(n, ensure_ascii=False), key) for n, key in entries)])
        for why, entries in groups.items()
        if entries
    )


def shared_drifts(stored: Stored) -> list[str]:
    """In words, each kind whose optima have clearly moved together. The farthest, in scales, comes first."""
    kinds: dict[tuple[str, str, float], list[int]] = defaultdict(list)
    for index, (parameter, response) in enumerate(zip(stored.parameters, stored.responses.values())):
        if response.shared_drift and not response.no_effect:
            kinds[kind_of(parameter), parameter.unit, response.shared_drift].append(index)
    found = []
    for (kind, unit, drift), members in kinds.items():
        scale = np.median([stored.parameters[index].scale for index in members])
        reference = np.array(stored.reference)[members]
        # A share means something only if the members' values are alike.
        is_alike = np.abs(reference).min() > np.ptp(reference) + 3 * scale
        share = f" ({abs(drift / reference.mean()) * 100:.2g}%)" if is_alike else ""
        words = f'"{kind}" {"rose" if drift > 0 else "fell"} by {rounded(abs(drift), unit)}{share}'
        found.append(
            (abs(drift) / scale, f"the optima of all {len(members):,} parameters of the kind {words}")
        )
    return [words for size, words in sorted(found, reverse=True) if size > _LEAST_SHARED]


def _divided(stored: Stored, owners: Callable[[Parameter], Sequence[str]]) -> list[dict[str, Any]]:
    """Largest gain first. A parameter with two owners counts half for each."""
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros(2))
    for parameter, response in zip(stored.parameters, stored.responses.values()):
        for owner in (its_owners := owners(parameter)):
            sums[owner] += np.array([response.gain or 0, response.cost or 0]) / len(its_owners)
    rows = [{"name": name, "gain": float(gain), "cost": float(cost)} for name, (gain, cost) in sums.items()]
    return sorted(rows, key=lambda row: -sums[str(row["name"])][0])


def _advice(stored: Stored) -> dict[str, Any]:
    no_effect, not_paying, scales = [], [], dict[str, float]()
    for parameter, response in zip(stored.parameters, stored.responses.values()):
        is_futile = (response.cost or 0) > _FUTILE * (response.gain or 0)
        if response.no_effect:
            no_effect.append(parameter.name)
        elif is_futile and stored.history.windows >= _LEAST_WINDOWS:
            not_paying.append(parameter.name)
        elif response.scale and response.scale_error:
            surely_off = abs(math.log(response.scale / parameter.scale)) - _SIGMAS * response.scale_error
            scales |= {parameter.name: response.scale} if surely_off > math.log(_WRONG_SCALE) else {}
    return {"no_effect": no_effect, "not_paying": not_paying, "scales": scales}


def _high_checks(stored: Stored) -> list[dict[str, Any]]:
    """In the last quarter of the run, and after what the parameters' remaining errors explain. Highest first."""
    chip, history = stored.topology, stored.history
    counts, samples = (
        history.sums(name)[3 * len(history.buckets) // 4 :].sum(axis=0) for name in ("counts", "samples")
    )
    zeta, heard = counts / np.maximum(samples, 1), samples > 0
    raised = 1 + _explained(stored)
    y = y_from_zeta(np.minimum(zeta, 0.499)) / raised
    usual = _usual(chip, y, heard)
    noise = 4 / np.sqrt(np.maximum(counts, 1))
    high = sorted(
        np.flatnonzero(heard & (y > (_HIGH + noise) * usual)).tolist(), key=lambda n: usual[n] - y[n]
    )
    suspects, change = Suspects(chip), Change(zeta_from_y(usual), zeta_from_y(y), np.maximum(samples, 1))
    alarm = Alarm("shift", 0, "")
    return [
        {
            "check": chip.checks[n],
            "zeta": float(zeta[n]),
            "usual": float(zeta_from_y(usual * raised)[n]),
            "suspects": suspects.of_change(
                dataclasses.replace(alarm, checks=(chip.checks[n],)), change
            ).suspects,
        }
        for n in high
    ]


def _explained(stored: Stored) -> Floats:
    """For each check, the share by which the estimates' uncertainties raise it."""
    shares, widths = np.zeros(len(stored.topology.checks)), stored.record.uncertainties
    for footprint, width, response in zip(
        stored.topology.footprints, widths.tolist(), stored.responses.values()
    ):
        if response.scale and not math.isnan(width):
            shares[list(footprint)] += SCALE_EXCESS * (width / response.scale) ** 2
    return shares


def _usual(chip: LoadedTopology, y: Floats, heard: Flags) -> Floats:
    """The y of each check, on a chip whose qubits are all alike: a fit of least absolute deviations.

    Its unknowns are an error rate for everything, and more for idling and for readout.
    """
    shapes, circuits = np.zeros((len(y), 3)), np.zeros(len(y))
    for code, places in zip(chip.codes.each if chip.codes else (), chip.check_places):
        sites = code.program.sites
        kinds = np.array(
            [[True, site.kind == "idle", site.kind == "measurement"] for site in sites], dtype=float
        )
        shapes[places] += code.sensitivities([Channel(site, "any") for site in range(len(sites))]).T @ kinds
        circuits[places] += 1
    shapes = shapes / circuits[:, None] if chip.codes else np.ones((len(y), 1))
    weights = 1.0 * heard
    for _ in range(30):
        usual = shapes @ scipy.optimize.nnls(shapes * weights[:, None], y * weights)[0]
        weights = heard / np.sqrt(np.abs(y - usual) + 1e-3 * y.mean() + 1e-12)
    return np.asarray(usual)
