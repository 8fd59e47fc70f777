"""How hard to probe, how widely, and in which pairs. Values are in scales."""

from dataclasses import dataclass

import numpy as np

from adept_actors._state import Stateful
from adept_actors.messages import Floats
from adept_actors.optimizers._probing import SCALE_EXCESS
from adept_actors.optimizers._turns import Turn
from adept_actors.optimizers.adaptive._background import SIGMAS
from adept_actors.optimizers.adaptive._model import Model
from adept_actors.optimizers.adaptive._optima import Optima

PROBE_SHARE = 0.6  # mean δ² over the variance that lasts; one half is best under a random walk
USUAL_BUDGET = 0.01
BUDGET_SPENT = 0.9  # of `probe_budget`; the rest is for the guard's tests
# Beyond the budget, probes may cost this share of what is at stake; less under a smaller budget.
GAIN_SPENT = 0.4
LEAST_SPENT = 0.001  # the excess that is always spent, or a drift that begins later would go unseen
FAINTEST = 0.1  # of the usual cost; no probe counts as cheaper, since it may do harm that no check sees
FIRST_WINDOWS = 60  # for about so long the whole budget is spent, since nothing is known of the drift yet
RESOLVED = 0.25  # a probe is wide enough to resolve this share of the variance
STUDY_SIGMAS = 8.0  # a probe of an unknown signature raises the signals by so many standard deviations
MOST_RISE = 0.6  # of ζ, by one probe, since a response is a parabola only so far
WIDEST_UNPROVEN = 1.5  # until a parameter has shown an effect, it may do harm that the checks cannot see
NARROWEST = 0.4  # no limit makes a probe narrower, or a faint parameter could never show its slope


@dataclass(init=False, eq=False)
class Probes(Stateful):
    _owed: Floats | None = None
    """Probes that are due, in fractions."""
    _age: int = 0
    _overspent: float = 0.0
    """The excess beyond the budget, times the windows that it lasted."""

    def __init__(self, steps: Floats, budget: float, cap: float | None) -> None:
        """`steps` are those of the instruments. `budget` and `cap` are the optimizer's two options."""
        self._steps, self._budget, self._cap = steps, BUDGET_SPENT * budget, cap
        self._gain_spent = GAIN_SPENT * min(budget / USUAL_BUDGET, 1)

    def plan(
        self, turn: Turn, model: Model, optima: Optima, widest: Floats, rng: np.random.Generator
    ) -> Floats:
        """Pairs by parameters: δ. A parameter whose `widest` is 0 is not probed."""
        on_checks, unexplained = model.signatures.mean[: model.checks], model.background.unexplained
        cost = on_checks.sum(0) + 1e-30  # of δ² = 1, summed over the checks
        share = model.signals.footprints.sum(1) / model.signals.crowd  # of each check that is this grouping's
        level = model.promised[: model.checks] @ share / SCALE_EXCESS
        # A rise of the level may be a jump. Suspect every parameter that could have caused it.
        suspected = (unexplained * share / (on_checks.sum(1) + 1e-30)) @ on_checks / cost
        variance = optima.variance + suspected + 1e-12

        # The mean δ². A measurement is of use until later ones have replaced it.
        useful_for = 2 / (model.information * optima.variance**2 + 1e-30)
        lasting = optima.lasting_variance(turn.horizon + useful_for)
        wanted = PROBE_SHARE * (lasting + suspected)
        wanted /= (1 + wanted * model.information * variance * turn.horizon) ** 0.25
        # The least spending goes mostly to the faint, so that a parameter which does nothing is soon known to.
        faintness = 1 / np.maximum(cost, FAINTEST * cost.mean())
        least_spent = max(LEAST_SPENT, self._budget * np.exp(-self._age / FIRST_WINDOWS))
        self._age += turn.period
        least = least_spent * level * faintness**2 / faintness.sum()
        wanted = np.maximum(wanted, least) * (widest > 0)

        at_stake = cost @ (optima.mean**2 + lasting * optima.measured) + unexplained @ share
        affordable = self._budget * level + self._gain_spent * at_stake
        repaid = self._overspent * level / (4 * turn.period)
        wanted *= np.clip((affordable - repaid) / (cost @ wanted + 1e-300), 0, 1)

        # The sum of δ² over this turn's pairs is spent on as few probes as the widths allow.
        total, pairs = wanted * turn.period / 2, turn.windows // 2 - 1
        highest = self._highest(model, share if not turn.alone else 1.0)
        squares = self._squares(model, optima, variance, total / pairs, widest, highest)
        if self._owed is None:  # the first probes are spread out only as far as they share checks
            self._owed = 1 - rng.random(len(cost)) * (1 - 1 / model.signals.footprints.sum(1).max())
        # A suspect is probed at once if that costs less than waiting for the next turn would.
        total = np.maximum(total, squares * (widest > 0) * (suspected * turn.period > 2 * squares))
        due, self._owed = np.divmod(self._owed + np.minimum(total / squares, pairs), 1)
        # Probes fall due in bunches. What they cost beyond the budget is paid back in the next turns.
        spent = 2 * cost @ (due * squares)
        self._overspent = max(self._overspent + float(spent - affordable * turn.period) / level, 0)
        probes = np.sqrt(squares) * _dealt(due, pairs, rng)
        if self._cap:
            probes /= np.sqrt(np.maximum((probes**2 @ highest.T).max(1, keepdims=True) / self._cap, 1))
        return np.insert(self._on_grid(probes), turn.quiet_pair, 0, axis=0)

    def _highest(self, model: Model, share: Floats | float) -> Floats:
        """Checks by parameters: the share by which δ² = 1 may raise ζ, if the signature is on the high side."""
        signatures, checks = model.signatures, model.checks
        # A cap is a promise, so it takes less risk, and it holds for all groupings together.
        highest = signatures.mean[:checks] + (6 if self._cap else 2) * np.sqrt(signatures.variance[:checks])
        allowed = model.promised[:checks] * (np.maximum(share, 1e-9) if self._cap else 1)
        return np.asarray(SCALE_EXCESS * highest / allowed[:, None])

    def _squares(
        self, model: Model, optima: Optima, variance: Floats, least: Floats, widest: Floats, highest: Floats
    ) -> Floats:
        """Probes are rare and wide, since their cost grows as δ², but what they tell of a signature as δ⁴."""
        resolving = RESOLVED / (2 * model.information * variance)
        studying = STUDY_SIGMAS * np.sqrt(2 * model.doubt / model.information)
        squares = np.minimum(
            np.maximum(np.maximum(resolving, studying), least), (self._cap or MOST_RISE) / highest.max(0)
        )
        # Estimate and probe together stay on a leash, a tenth of which is left for the shared drift.
        # An estimate that has left it has followed a slope, and that is an effect too.
        away = np.abs(optima.mean)
        slack = np.maximum(0.9 * WIDEST_UNPROVEN - away, NARROWEST)
        leash = np.where(away > WIDEST_UNPROVEN, WIDEST_UNPROVEN, slack)
        widest = np.where(model.doubt < SIGMAS**-2, widest, np.minimum(widest, leash))
        return np.asarray(
            np.maximum(self._on_grid(np.minimum(np.sqrt(squares), widest)), self._steps) ** 2 + 1e-30
        )

    def _on_grid(self, probes: Floats) -> Floats:
        """Whole steps, so that rounding leaves the two sides equally far from the centre."""
        steps = self._steps
        return np.where(steps > 0, np.trunc(probes / (steps + 1e-300) * (1 + 1e-9)) * steps, probes)


def _dealt(due: Floats, pairs: int, rng: np.random.Generator) -> Floats:
    """Pairs by parameters: each probe's sign. They are dealt like cards, so a gate's knobs get different pairs."""
    places = (rng.permutation(pairs)[:, None] - np.cumsum(due)) % pairs
    return np.asarray((places >= pairs - due) * np.where(rng.random(places.shape) < 0.5, -1.0, 1.0))
