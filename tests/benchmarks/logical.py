"""Logical errors on the surface code under a slow drift. Simulated. Draws the README's picture."""

import json

from tests.benchmarks.measuring import python, report
from tests.support import ROOT

COMMAND = (
    "compare docs/slow-drift.toml --distance 3 --distance 5 --distance 7 --optimizer adaptive "
    "--windows 10000 --seeds 1 --logical --logical-shots 400 --steer-decoder --workers 2"
)


def main():
    arguments = [ROOT / word if word.endswith(".toml") else word for word in COMMAND.split()]
    program = "from adept_actors.cli._main import main; main()"
    for row in json.loads(python(program, *arguments, "--out", "adept-compare-logical", "--json")):
        cases, d = row["logical"], row["distance"]
        for name, own in cases.items():
            print(
                f"d = {d}, {name}: {own['per_round']:.3e} ({own['low']:.3e} to {own['high']:.3e}), "
                f"spread {own['spread']:.0%}, Λ {own['lambda']:.2f} ± {own['lambda_error']:.2f}"
            )
        frozen, tuned, perfect = (cases[name]["per_round"] for name in ("frozen", "tuned", "perfect"))
        report(f"d = {d}: frozen over perfect", frozen / perfect, at_least=3 if d == 5 else None)
        report(f"d = {d}: tuned over perfect", tuned / perfect, at_most=1.15)
