"""Where one optimum is, and how it moves: a bank of Kalman filters, weighted by their likelihood.

Each filter assumes one law of motion: a random walk of the position (a *walk*) or of the velocity (a
*glide*), at one of a ladder of strengths. Times are in windows. The filters are plain floats, kept packed:
numpy is slower on so few numbers, and lists of them would be most of the controller's memory.
"""

from math import exp, sqrt
from struct import Struct

from adept_actors._state import Record, Stateful

# The variance gained in a window, in scales squared.
_WALKS = (1e-7, 5e-6, 4e-5, 1.6e-4, 6e-4, 2e-3, 7e-3, 3e-2)
_GLIDES = (3e-12, 3e-10, 8e-9, 1.6e-7, 3e-6, 5e-5)
_LEAST_WEIGHT = 3e-5  # so that a law that has lost can come back
_TAILS = 31.0  # the degrees of freedom of a Student-t likelihood
_POWER = -(_TAILS + 1) / 2
_JUMP_ODDS = 0.1

_WALK = Struct("<3d")  # weight, position, its variance
_GLIDE = Struct("<6d")  # the same, then velocity, its covariance with the position, and its variance
_ALL_WALKS, _ALL_GLIDES = Struct(f"<{3 * len(_WALKS)}d"), Struct(f"<{6 * len(_GLIDES)}d")


class DriftFilter(Stateful):
    _RECORD = Record(
        "drift filter",
        1,
        time="time",
        position="position",
        velocity="velocity",
        variance="variance",
        growth="growth",
        speed_variance="speed_variance",
        gliding="gliding",
        total="_total",
        walks="_walks",
        glides="_glides",
    )
    __slots__ = (*_RECORD.attributes, "_unit")

    def __init__(self, position: float, scale: float, time: float = 0.0) -> None:
        self._unit = unit = scale * scale
        self.time, self.position, self.velocity, self.variance = time, position, 0.0, 4 * unit
        self.growth = self.speed_variance = 0.0
        """Without news, the variance grows by `growth` × dt + `speed_variance` × dt²."""
        self.gliding = 0.5
        """The weight of the glides."""
        self._total = 1.0
        self._walks = b"".join(_WALK.pack(0.1 * 0.85**n, position, 4 * unit) for n in range(len(_WALKS)))
        self._glides = b"".join(
            _GLIDE.pack(0.16 * 0.85**n, position, 4 * unit, 0, 0, (1e-5 + 500 * strength) * unit)
            for n, strength in enumerate(_GLIDES)
        )

    def position_at(self, time: float) -> float:
        return self.position + self.velocity * (time - self.time)

    def variance_at(self, time: float) -> float:
        dt = time - self.time
        return self.variance + dt * (self.growth + dt * self.speed_variance) if dt > 0 else self.variance

    def forget_weights(self) -> None:
        self._walks = b"".join(_WALK.pack(1, *rest) for _, *rest in _WALK.iter_unpack(self._walks))
        self._glides = b"".join(_GLIDE.pack(1, *rest) for _, *rest in _GLIDE.iter_unpack(self._glides))
        self._total = len(_WALKS) + len(_GLIDES)

    def allow_jump(self, time: float, measured: float, noise: float, jump: float) -> None:
        """Before `update`: each filter widens, as far as it needs a jump of this variance to explain the data."""
        dt, unit = max(time - self.time, 0.0), self._unit

        def widened(
            weight: float, x: float, p: float, miss: float, total: float
        ) -> tuple[float, float, float]:
            evidence = min(miss * miss * (1 / total - 1 / (total + jump)) / 2, 50.0)
            odds = _JUMP_ODDS * sqrt(total / (total + jump)) * exp(evidence)
            chance = odds / (1 + odds)
            return weight * _JUMP_ODDS**chance, x, p + chance * chance * jump

        walks, glides = list[float](), list[float]()
        for (weight, x, p), q in zip(_WALK.iter_unpack(self._walks), _WALKS):
            walks += widened(weight, x, p, measured - x, noise + p + q * unit * dt)
        for (weight, x, p, v, pv, vv), q in zip(_GLIDE.iter_unpack(self._glides), _GLIDES):
            total = noise + p + dt * (2 * pv + dt * (vv + dt * q * unit / 3))
            glides += (*widened(weight, x, p, measured - x - v * dt, total), v, pv, vv)
        self._total = sum(walks[::3]) + sum(glides[::6])
        self._walks, self._glides = _ALL_WALKS.pack(*walks), _ALL_GLIDES.pack(*glides)

    def update(self, time: float, measured: float, noise: float, slip: float = 0.0) -> None:
        """`slip` is variance that every filter's position gains first."""
        dt = time - self.time
        if dt < 0:  # overtaken by a later result
            measured, dt = measured - self.velocity * dt, 0.0
        span, before, width, norm = dt * self._unit, self.position, self.variance, 1 / self._total
        weights = shift = second = growth = velocity = speed_variance = 0.0
        packed: list[float] = []
        for (weight, x, p), q in zip(_WALK.iter_unpack(self._walks), _WALKS):
            weight *= norm
            if weight < _LEAST_WEIGHT:
                weight = _LEAST_WEIGHT
                if p < width:  # too calm to have kept up; it starts again from the consensus
                    x, p = before, width
            p += q * span + slip
            miss, inverse = measured - x, 1 / (p + noise)
            weight *= sqrt(inverse) * (1 + miss * miss * inverse / _TAILS) ** _POWER + 1e-200
            gain = p * inverse
            x, p = x + gain * miss, gain * noise
            packed += weight, x, p
            x -= before
            weights += weight
            shift += weight * x
            second += weight * (p + x * x)
            growth += weight * q
        self._walks, packed, walking, growth = _ALL_WALKS.pack(*packed), [], weights, growth * self._unit
        for (weight, x, p, v, pv, vv), q in zip(_GLIDE.iter_unpack(self._glides), _GLIDES):
            weight *= norm
            if weight < _LEAST_WEIGHT:
                weight = _LEAST_WEIGHT
                if p < width:
                    x, p, v, pv = before, width, self.velocity, 0.0
                    vv = max(vv, self.growth**2 / (2 * width))
            q *= span
            x += v * dt
            p += dt * (2 * pv + dt * (vv + q / 3)) + slip
            pv += dt * (vv + q / 2)
            miss, inverse = measured - x, 1 / (p + noise)
            weight *= sqrt(inverse) * (1 + miss * miss * inverse / _TAILS) ** _POWER + 1e-200
            gain, push = p * inverse, pv * inverse
            x, p, v = x + gain * miss, gain * noise, v + push * miss
            vv, pv = abs(vv + q - push * pv), push * noise
            packed += weight, x, p, v, pv, vv
            x -= before
            weights += weight
            shift += weight * x
            second += weight * (p + x * x)
            velocity += weight * v
            growth += 2 * weight * pv
            speed_variance += weight * vv
        self._glides, self._total, shift = _ALL_GLIDES.pack(*packed), weights, shift / weights
        self.time, self.position, self.velocity = self.time + dt, before + shift, velocity / weights
        self.variance = max(second / weights - shift * shift, 1e-14 * self._unit)
        self.growth, self.speed_variance = abs(growth) / weights, speed_variance / weights
        self.gliding = 1 - walking / weights
