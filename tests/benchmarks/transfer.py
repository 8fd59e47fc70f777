"""Whether the adaptive optimizer's gain holds on stim, and on responses that it does not assume. Simulated."""

from tests import scenarios
from tests.benchmarks.measuring import report
from tests.benchmarks.optimizers import against_baselines, ours


def main():
    for name in ("fast sine", "jumps"):
        report(f"{name}, sampled by stim: excess, %", ours(scenarios.chain(name), sampler="stim").mean())
    for response in ("quartic", "lopsided", "saturating", "absolute"):
        own, _, best = against_baselines(
            f"fast sine, {response}", scenarios.chain("fast sine", response=response), 2000
        )
        report("  over the best tuned baseline", own / best, at_most=1)
