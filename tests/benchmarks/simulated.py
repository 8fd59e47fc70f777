"""Runs on our own simulated computer."""

import tempfile
from pathlib import Path

import tomlkit

from adept_actors import simulate
from tests import several
from tests.benchmarks.commands import printed

CIRCUITS = {
    "two": lambda: {"z": several.memory("z", rounds=5), "x": several.memory("x", rounds=9)},
    "patch": lambda: {
        "big": (big := several.memory(distance=5)),
        "small": several.patch(big, several.memory("x")),
    },
    "thirty": several.thirty,
}


def night(seed):
    summary = printed(
        "run night --duration 8h --recalibrate-every 6h --recalibrate-every 1h --sampler statistical "
        f"--logical --logical-shots 100 --seed {seed}"
    )
    foreseen = printed(f"plan night --seed {seed + 100}")["settled_excess"]
    zetas = (
        summary["zeta_frozen"],
        *(rival["zeta"] for rival in summary["recalibrated"]),
        summary["zeta_mean"],
    )
    cases = {
        "alone": "frozen",
        "6 h": "recalibrated_6h",
        "1 h": "recalibrated_1h",
        "tuned": "tuned",
        "perfect": "perfect",
    }
    return {
        "excess": 100 * summary["excess"],
        "factor to the forecast": max(foreseen / summary["excess"], summary["excess"] / foreseen),
        **{f"ζ {words}": zeta for words, zeta in zip(cases, (*zetas, summary["zeta_floor"]))},
        **{f"logical {words}": 100 * summary["logical"][key]["per_round"] for words, key in cases.items()},
    }


def lab(seed):
    summary = printed(f"run lab --windows 8000 --batch 40 --sampler statistical --logical --seed {seed}")
    zetas = {"tuned": "zeta_mean", "left alone": "zeta_frozen", "perfect": "zeta_floor"}
    cases = {"tuned": "tuned", "left alone": "frozen", "perfect": "perfect"}
    return {
        "excess": 100 * summary["excess"],
        **{f"ζ {words}": summary[key] for words, key in zetas.items()},
        **{f"logical {words}": 100 * summary["logical"][key]["per_round"] for words, key in cases.items()},
    }


def paper(seed):
    rows = printed(f"reproduce --seed {seed}")
    return {"missed": sum(not row["holds"] for row in rows), "quantities": len(rows)}


def several_circuits(name, batch, seed):
    """The circuit changes with each batch. The first and the last are each also run alone, with half the seeds."""
    with tempfile.TemporaryDirectory() as folder:
        chip = several.chip_with(Path(folder), CIRCUITS[name](), simulation=several.drifting())
    (tuned, untuned, _), (alone, _, _) = (
        several.excess_of(chip, [seed], windows=3000, batch=batch, circuit=chosen)
        for chosen in ((), [chip.circuits[-(seed % 2)]])
    )
    return {"excess": 100 * tuned, "untuned": 100 * untuned, "over one circuit": tuned / alone}


def forecast(family, distance, start, seed):
    """Of the excess in the last quarter of a run on stim, under a random walk."""
    truth = {"start_excess": start, "drift": [{"kind": "walk", "excess": 0.1, "period_s": 100.0}]}
    chip = {"format": 2, "code": {"family": family, "distance": distance}, "simulation": truth}
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "chip.toml")).write_text(tomlkit.dumps(chip))
        foreseen = printed(f"plan {file} --batch 20 --windows 1200 --seeds 2 --seed {seed}")["settled_excess"]
    run = simulate(chip, windows=1200, batch=20, seed=seed + 100)
    last_quarter = run.zeta[3 * len(run.zeta) // 4 :].mean() / run.zeta.mean()
    settled = last_quarter * (1 + run.summary()["excess"]) - 1
    return {
        "factor between them": max(foreseen / settled, settled / foreseen),
        "forecast": 100 * foreseen,
        "run": 100 * settled,
    }
