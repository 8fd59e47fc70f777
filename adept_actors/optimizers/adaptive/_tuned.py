"""The constants that were chosen by trial. The benchmark `constants` shows how much each one matters."""

PROBE_SHARE = 0.6
"""The mean squared probe, as a share of the variance that is left. One half is best under a random walk."""

RESOLVED = 0.35
"""A probe is made so wide that it resolves about this share of the variance."""

WIDEST_SHARE = 0.7
"""The share of the probing that goes into the widest probes, for each unit of variance of a strength's logarithm."""

HURRY, LEAST_STUDYING = 4.0, 0.03
"""While a signature is in doubt, the widest probes get at least this much: on a check of its own, and on any."""

SETTLED = 0.55
"""A strength counts as measured once its logarithm has a smaller standard deviation than this."""

FAR = 4.0
"""What is measured a distance d from an optimum counts for 1 / (1 + FAR d²) of a signature: responses level off."""

MOST_RISE, MOST_RISE_SIGMAS = 0.08, 6.0
"""The most that one probe may raise y: as a share of y, or in standard deviations if that is more."""

LEAST_PROBING = 0.0005
"""The excess that probes cost however still the chip seems, so that a drift is noticed when it starts."""

BUDGET_SPENT = 0.8
"""The share of the budget that is planned. The rest is for probes that cost more than was thought, and for pulses."""

GAIN_SPENT = 0.3
"""The share of what tuning has gained, or drift has visibly lost, that probes may cost beyond the budget."""

SLOW_FAVOURED = 0.5
"""A law's prior weight is its response time to this power: few parameters of a chip drift fast."""

PRIOR_VOTES = 1.0
"""The prior counts as so many parameters, when those of a grouping vote on their laws."""

LOST_AT = 9.0
"""A law is never further behind the best than this, in log likelihood, so that it can come back."""

JUMP_SIGMAS = 3.0
"""A rise of the level by so many standard deviations may be a jump."""

DOUBT = 4.0
"""The squared standard deviations by which forecasts must have come true, before half of each is followed."""

FOLLOWED_AT = 0.75
"""Forecasts are followed in full if this share of them comes true."""
TWIN = 0.2
"""The share of the probing that goes into the widest probes while a coupling is still to be measured."""

COUPLED = 0.5
"""Until then, a measured distance is as uncertain as if the square of the coupling were this."""

RISK = 0.007
"""The chance that a strength is above its ceiling, so that a probe raises y by more than it may."""

OTHERS = 0.3
"""When axes are probed together, each one's strength is read as if the others' had at least this variance."""

WIDE = 0.6
"""A probe may always be as wide as this share of the variance, however much it raises y."""

MOST_RESOLVED = 12.0
"""Probes are never counted on to cut the variance more than fourfold. Far from an optimum, the level is unsteady."""
