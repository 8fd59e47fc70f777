"""The table. docs/reference/benchmarks.md says what each group of rows stands for."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tests import hiding, miswired
from tests.benchmarks import outside, safety, simulated, speed, tuning
from tests.benchmarks.commands import long_tests
from tests.benchmarks.count_chips import chain, counted_surface, twins
from tests.benchmarks.event_chip import EventChip
from tests.benchmarks.tuning import Case


class Row(NamedTuple):
    measure: Callable[[int], dict[str, float]]
    """The figures for one seed. The first is the one that is compared with the last release, and less is better."""
    at_most: tuple[tuple[str, float], ...] = ()
    """The targets, by figure."""
    seeds: tuple[int, ...] | None = None
    """In place of the runner's."""
    is_new: bool = False
    """The last release cannot run it."""


def row(measure, *arguments, at_most=(), seeds=None, is_new=False):
    return Row(partial(measure, *arguments), tuple(dict(at_most).items()), seeds, is_new)


def tuned(*arguments, at_most=(), **options):
    return row(tuning.excess, Case(*arguments, **options), at_most={"stops": 0, **dict(at_most)})


def timed(measure, *arguments, at_most=()):
    return row(measure, *arguments, at_most=at_most, seeds=(0,))


large = partial(EventChip, distance=5, knobs=12)
coherent = partial(EventChip, knobs=12, rotations=4, dead=0.1)
NO_HARM = {"worst": 1.5}

CORE = {
    "chain/fast": tuned(chain, "fast", 3.0),
    "chain/ramp": tuned(chain, "ramp", 1.0),
    "chain/walk": tuned(chain, "walk", 0.5),
    "chain/jumps": tuned(chain, "jumps", 0.9),
    "chain/pink": tuned(chain, "pink", 0.1),
    "chain/start": tuned(chain, "start", 1.0),
    "chain/still": tuned(chain, "start", 0, at_most=NO_HARM),
    "chain/batches": tuned(chain, "walk", 0.5, batch=40),
    "hard/rare": tuned(partial(chain, floor=0.001), "start", 1.0),
    "hard/short": tuned(partial(chain, rounds=1000), "sine", 1.0),
    "hard/noisy": tuned(partial(chain, wobble=0.05), "sine", 1.0),
    "hard/bursts": tuned(partial(chain, bursts=0.01), "walk", 0.5),
    "hard/quartic": tuned(partial(chain, response=lambda u: u + 50 * u * u), "sine", 0.5),
    "hard/scales-x8": tuned(partial(chain, misjudged=8), "walk", 0.5),
    "hard/scales-d4": tuned(partial(chain, misjudged=0.25), "walk", 0.5),
    "hard/twins": tuned(twins, "sine", 0.3),
    "hard/twins-batches": tuned(twins, "walk", 0.3, batch=40),
    "hard/long-batches": tuned(chain, "walk", 0.5, 4000, 200),
    "hard/far": tuned(chain, "start", 12.0),
    "hard/half-an-event": tuned(partial(chain, floor=0.001, rounds=500), "start", 1.0, 20_000),
    "counts5/walk": tuned(counted_surface, "walk", 0.3, 4000, 40),
    "counts5/sine": tuned(counted_surface, "sine", 0.3, 4000, 40),
    "counts5/few": tuned(counted_surface, "few", 0.3, 4000, 40),
    "counts5/start": tuned(counted_surface, "start", 0.3, 4000, 40),
    "counts5/still": tuned(counted_surface, "start", 0, 4000, 40, at_most=NO_HARM),
    "sparse5/fast": tuned(partial(counted_surface, knobs=1), "fast", 1.0),
    "events3/walk": tuned(EventChip, "walk", 0.3, batch=20),
    "events3/sine": tuned(EventChip, "sine", 0.3, batch=20),
    "events3/slow": tuned(EventChip, "walk", 0.06, batch=20),
    "events3/start": tuned(EventChip, "start", 0.04, batch=20),
    "events3/pink": tuned(EventChip, "pink", 0.24, batch=20),
    "events3/coherent": tuned(coherent, "walk", 0.3, batch=20),
    "events3/long-batches": tuned(partial(EventChip, knobs=4, rotations=2), "walk", 0.3, 4000, 200),
    "events5/walk": tuned(large, "walk", 0.3, 4000, 40),
    "events5/start": tuned(large, "start", 0.04, 4000, 40),
    "events5/coherent": tuned(partial(coherent, distance=5), "sine", 0.3, 4000, 40),
    "events5/common": tuned(partial(large, alike=True), "walk", 0.3, 4000, 40, shared=0.5),
    "events5/common-pink": tuned(partial(large, alike=True), "pink", 0.24, 4000, 40, shared=0.5),
}
"""These are averaged, to judge a change of the optimizer."""

ROWS = {
    **CORE,
    "near/chain": tuned(chain, "start", 0.04, at_most=NO_HARM),
    "near/start": tuned(counted_surface, "start", 0.04, 2000, 40, at_most=NO_HARM),
    "near/walk": tuned(counted_surface, "walk", 0.02, 2000, 40, at_most=NO_HARM),
    "near/too-fast": tuned(counted_surface, "blur", 0.3, 4000, 40, at_most=NO_HARM),
    "kinds/swing": tuned(partial(EventChip, alike=True), "sine", 0.3, batch=20, shared=1.0),
    "kinds/real-units": tuned(
        partial(EventChip, alike=True, real_units=True), "sine", 0.3, batch=20, shared=1.0
    ),
    "flight/late-and-lost": tuned(chain, "walk", 0.5, batches_ahead=4, lost=0.05),
    "flight/two-of-40": tuned(chain, "walk", 0.5, batch=40, batches_ahead=1),
    "flight/two-of-200": tuned(EventChip, "walk", 0.3, 4000, 200, batches_ahead=1),
    **{
        f"circuits/{name}-{batch}": row(
            simulated.several_circuits, name, batch, at_most={"over one circuit": 1.25}
        )
        for name, batch in (("two", 1), ("two", 20), ("patch", 20), ("thirty", 1), ("thirty", 20))
    },
    "outside/leakage-counts": row(outside.leakage, False),
    "outside/leakage-events": row(outside.leakage, True),
    "outside/coherent-counts": row(outside.coherent_errors, False, at_most={"excess": 2.4}),
    "outside/coherent-events": row(outside.coherent_errors, True, at_most={"excess": 2.4}),
    "outside/qiskit-aer": row(outside.qiskit_tutorial),
    **{f"background/{rounds}-rounds": row(outside.real_background, rounds) for rounds in (5, 17)},
    **{
        f"wiring/{name.replace(' ', '-')}-{start}": row(
            safety.wiring_fault,
            name,
            start,
            at_most={"at worst": 100, "points above no tuning": 1.3, "scales astray": 2.8},
        )
        for name in miswired.FAULTS
        for start in (0, 300)
    },
    **{
        f"hidden/{kind}{ending}": row(
            safety.hidden_errors, kind, bool(ending), at_most={"logical error, over the start's": 1.1}
        )
        for kind in hiding.KINDS
        for ending in ("", "-among-honest")
    },
    **{
        f"gain/{event}": row(safety.true_gain, event, at_most={"beyond two": 10}, is_new=True)
        for event in ("drift", "pause", "adoption", "death")
    },
    **{
        f"alarms/{name}": row(tuning.false_alarms, Case(chip, drift, untuned, 10_000), at_most={"stops": 0})
        for name, chip, drift, untuned in (
            ("still", chain, "start", 0),
            ("jumps", chain, "jumps", 0.9),
            ("pink", chain, "pink", 0.1),
            ("noisy", partial(chain, wobble=0.05), "walk", 0.5),
            ("bursts", partial(chain, bursts=0.005), "walk", 0.5),
        )
    },
    **{
        f"alarms/real-{rounds}-rounds": row(outside.false_alarms, rounds, at_most={"stops": 0})
        for rounds in (5, 17)
    },
    **{
        f"uncertainty/{name}": row(tuning.uncertainties, case, at_most={"beyond two": 10})
        for name, case in (
            ("chain-walk", Case(chain, "walk", 0.5)),
            ("chain-pink", Case(chain, "pink", 0.1)),
            ("events-walk", Case(EventChip, "walk", 0.3, batch=20)),
        )
    },
    "responses/dead-knobs": row(
        tuning.responses,
        Case(partial(EventChip, dead=0.2), "walk", 0.3, batch=20),
        at_most={"dead, but described": 5, "live, but called dead": 1},
    ),
    "forecast/color": row(simulated.forecast, "color", 3, 0.02, at_most={"factor between them": 2}),
    "forecast/surface": row(simulated.forecast, "surface", 5, 0.04, at_most={"factor between them": 2}),
    "paper/figures": row(simulated.paper, at_most={"missed": 0}),
    "tests/long": row(long_tests, at_most={"failed": 0}, seeds=(0,), is_new=True),
    "night/headline": row(simulated.night, at_most={"factor to the forecast": 2}, seeds=(401,), is_new=True),
    "lab/headline": row(simulated.lab, seeds=(401,)),
    "speed/chain9": timed(speed.window, "chain9", 1, 4000),
    "speed/lab": timed(speed.window, "lab", 40, 1200),
    "speed/closed-loop": timed(speed.closed_loop, at_most={"time, over a plain loop's": 1 / 2.2}),
    "speed/qubits": timed(
        speed.many_qubits, at_most={"share of real time": 15_855 / 15_000, "kB a qubit": 16}
    ),
    "speed/parameters": timed(speed.many_parameters, at_most={"share of real time": 0.6, "MB": 500}),
    **{f"speed/import-{distance}": timed(speed.imported, distance) for distance in (3, 15)},
    "speed/socket": timed(speed.through_socket, at_most={"time, over that in one process": 1.3}),
    **{
        f"speed/growth-{job}": timed(speed.growth, job, at_most={"time for ten times the input": 15})
        for job in speed.JOBS
    },
}

QUICK = (
    "chain/*",
    "hard/twins",
    "hard/far",
    "counts5/walk",
    "events3/walk",
    "kinds/swing",
    "flight/late-and-lost",
    "wiring/one-late-*",
    "hidden/threshold",
    "speed/chain9",
)
