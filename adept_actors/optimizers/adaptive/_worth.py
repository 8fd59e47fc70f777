"""Whether following the filters pays. Under a drift that is too fast they lag, and do worse than standing still.

Each forecast p of an optimum is scored against the measurement m that comes after it, both counted from the
start. If m = λ p on average, moving to p saves (2λ - 1) p² of squared error: nothing, where λ is one half.
"""

from adept_actors._state import Record, Stateful
from adept_actors.messages import Floats

_PRIOR_WEIGHT = 3.0  # of λ = 1, as a precision
_FEW_AXES, _PATIENCE = 4, 5  # the errors of a few forecasts do not average out, so the prior counts for more
_MOST_WEIGHT, _MOST_IN_A_TURN = 30.0, 12.0
_KEPT = 0.99  # from turn to turn, so that tracking is tried again in time
_HALTED_AT, _FOLLOWED_AT = 0.4, 0.75  # values of λ
_MATTERS_AT = 0.25  # an excess; smaller moves hold much noise, and can do little harm
_LONG_MATTERS_AT, _LONG_PRIOR_WEIGHT, _LONG_WEIGHT, _LONG_KEPT = 0.004, 8.0, 200.0, 0.998
_SMALL_MOVES = 0.06  # an excess; only such moves are judged by the long record
_RATE = 0.3  # in a turn


class Worth(Stateful):
    _RECORD = Record(
        "worth",
        1,
        shortfall="_shortfall",
        weight="_weight",
        moved="_moved",
        scatter="_scatter",
        long_shortfall="_long_shortfall",
        long_weight="_long_weight",
    )

    def __init__(self, axes: int) -> None:
        self._patience = _PATIENCE if axes <= _FEW_AXES else 1
        self._shortfall = self._weight = 0.0  # the weighted sums of p (p - m), and of p²
        self._long_shortfall = self._long_weight = 0.0  # the same over a long time, with small moves too
        self._moved = 0.0
        self._scatter = 1.0  # the highest so far

    @property
    def borne_out(self) -> float:
        """λ: as large moves show it lately, or as the long record does, if that is less."""
        lately = 1 - self._shortfall / (self._weight + self._patience * _PRIOR_WEIGHT)
        small = 1 / (1 + (self._moved / _SMALL_MOVES) ** 4)
        return min(
            lately,
            1 - small * self._long_shortfall / (self._long_weight + self._patience * _LONG_PRIOR_WEIGHT),
        )

    @property
    def trust(self) -> float:
        """The share of each forecast that is followed."""
        return min(max((self.borne_out - _HALTED_AT) / (_FOLLOWED_AT - _HALTED_AT), 0.0), 1.0)

    @property
    def gain(self) -> float:
        """About the excess that tuning has saved lately."""
        return self.trust * max(2 * min(self.borne_out, 1) - self.trust, 0) * self._moved

    def see_scatter(self, scatter: float) -> None:
        """If the counts have turned out noisier than was thought, the earlier scores counted for too much."""
        if (kept := self._scatter / scatter) < 1:
            self._scatter = scatter
            self._weight, self._shortfall = kept * self._weight, kept * self._shortfall
            self._long_weight, self._long_shortfall = kept * self._long_weight, kept * self._long_shortfall

    def score(self, forecast: Floats, measured: Floats, variance: Floats, room: Floats) -> None:
        """`variance` is that of the misses, and `room` the squared error that would double y."""
        weighted = forecast / variance
        weight, shortfall = float(weighted @ forecast), float(weighted @ (forecast - measured))
        share = _MOST_IN_A_TURN / max(weight, _MOST_IN_A_TURN)  # one jump must not decide it
        self._moved += _RATE * (float(forecast.dot(forecast / room)) / len(room) - self._moved)
        counted = share * self._moved**2 / (self._moved**2 + _LONG_MATTERS_AT**2)
        kept = _LONG_KEPT * (1 - counted * weight / _LONG_WEIGHT)
        self._long_weight = kept * self._long_weight + counted * weight
        self._long_shortfall = kept * self._long_shortfall + counted * shortfall
        share *= self._moved**2 / (self._moved**2 + _MATTERS_AT**2)
        kept = _KEPT * (1 - share * weight / _MOST_WEIGHT)
        self._weight = kept * self._weight + share * weight
        self._shortfall = kept * self._shortfall + share * shortfall
