"""Where one optimum is, and how it moves: a bank of Kalman filters, weighted by their recent likelihood.

Each filter assumes one law of motion: a random walk of the position, or of the velocity, at one of a ladder
of strengths. Positions are in the parameter's unit and times in windows. Plain floats are used
throughout, since numpy is slower on a handful of numbers.
"""

from math import exp, log, sqrt

from adept_actors._state import Stateful

# Variance gained in a window, in scales squared: of the position, and of the velocity.
WALKS = (1e-7, 4e-6, 3e-5, 2e-4, 1.2e-3, 7e-3, 4e-2)
GLIDES = (1e-12, 1e-10, 2e-9, 3e-8, 4e-7, 5e-6, 6e-5)
MEMORY = 0.997
LEAST = -10.0  # log weight; a law that has lost can still come back
TAILS = 12.0  # the degrees of freedom of a Student-t likelihood
JUMP_ODDS = 0.1
PRIOR = 0.5
V0 = 1e-5


class DriftFilter(Stateful):
    __slots__ = _SAVED = ("walks", "glides", "time", "position", "velocity", "variance", "spread", "gliding")

    def __init__(self, position: float, scale: float) -> None:
        unit = scale * scale
        wide = 4 * unit
        self.walks = [[-PRIOR * n, position, wide, q * unit] for n, q in enumerate(WALKS)]
        """Log weight, position, its variance, strength."""
        self.glides = [
            [-1 - PRIOR * n, position, wide, q * unit, 0.0, 0.0, (V0 + 500 * q) * unit] for n, q in enumerate(GLIDES)
        ]
        """The same, then the velocity, its covariance with the position, and its variance."""
        self.time = 0.0
        self.position, self.velocity, self.variance = position, 0.0, wide
        self.spread = [wide, 0.0, 0.0]
        self.gliding = 0.0

    def position_at(self, time: float) -> float:
        return self.position + self.velocity * (time - self.time)

    def variance_at(self, time: float) -> float:
        dt = time - self.time
        now, linear, square = self.spread
        return now + dt * (linear + dt * square) if dt > 0 else now

    def allow_jump(self, time: float, measured: float, noise: float, jump: float) -> None:
        """Before `update`: each filter widens, as far as it takes a jump of this variance to explain the data."""
        dt = max(time - self.time, 0.0)
        for own in self.walks + self.glides:
            miss, total = measured - own[1], own[2] + noise
            if len(own) == 4:
                total += own[3] * dt
            else:
                miss -= own[4] * dt
                total += dt * (2 * own[5] + dt * (own[6] + dt * own[3] / 3))
            evidence = min(miss * miss * (1 / total - 1 / (total + jump)) / 2, 50.0)
            odds = JUMP_ODDS * sqrt(total / (total + jump)) * exp(evidence)
            chance = odds / (1 + odds)
            own[2] += chance * chance * jump
            own[0] += chance * log(JUMP_ODDS)

    def update(self, time: float, measured: float, noise: float) -> None:
        dt = time - self.time
        if dt < 0:  # overtaken by a later result
            measured, dt = measured - self.velocity * dt, 0.0
        self.time += dt
        power, best = (TAILS + 1) / 2, -1e300
        walks, glides = self.walks, self.glides
        for own in walks:
            score, x, p, q = own
            p += q * dt
            total = p + noise
            miss = measured - x
            own[0] = score = MEMORY * score - 0.5 * log(total) - power * log(1 + miss * miss / (TAILS * total))
            gain = p / total
            own[1] = x + gain * miss
            own[2] = gain * noise
            if score > best:
                best, leader = score, own
        half, third = dt / 2, dt / 3
        for own in glides:
            score, x, p, q, v, pv, vv = own
            gained = q * dt
            x += v * dt
            p += dt * (2 * pv + dt * (vv + gained / 3))
            pv += dt * (vv + gained / 2)
            total = p + noise
            miss = measured - x
            score = MEMORY * score - 0.5 * log(total) - power * log(1 + miss * miss / (TAILS * total))
            gain, push = p / total, pv / total
            own[:] = score, x + gain * miss, gain * noise, q, v + push * miss, push * noise, vv + gained - push * pv
            if score > best:
                best, leader = score, own
        self._combine(best, leader)

    def _combine(self, best: float, leader: list[float]) -> None:
        centre, width = leader[1], leader[2]
        total = shift = second = precision = velocity = linear = square = 0.0
        for own in self.walks:
            score = own[0] = own[0] - best
            if score < LEAST:
                own[0] = LEAST
                if own[2] < width:
                    own[1], own[2] = centre, width
                continue
            weight, off = exp(score), own[1] - centre
            total += weight
            shift += weight * off
            second += weight * (own[2] + off * off)
            precision += weight * log(own[2])
            linear += weight * own[3]
        walking = total
        for own in self.glides:
            score = own[0] = own[0] - best
            if score < LEAST:
                own[0] = LEAST
                if own[2] < width:
                    own[1], own[2] = centre, width
                    if len(leader) > 4:
                        own[4:] = leader[4:]
                    else:
                        own[4:6] = 0.0, 0.0
                        own[6] = max(own[6], leader[3] ** 2 / width)
                continue
            weight, off = exp(score), own[1] - centre
            total += weight
            shift += weight * off
            second += weight * (own[2] + off * off)
            precision += weight * log(own[2])
            velocity += weight * own[4]
            linear += 2 * weight * own[5]
            square += weight * own[6]
        shift /= total
        self.position, self.velocity = centre + shift, velocity / total
        self.variance = second / total - shift * shift
        self.spread = [exp(precision / total) * (1 - MIX) + MIX * self.variance, linear / total, square / total]
        self.gliding = 1 - walking / total

MIX = 0.0
