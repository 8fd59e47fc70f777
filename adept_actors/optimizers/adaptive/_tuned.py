"""The constants that were chosen by trial. The benchmark `constants` shows how much each one matters."""

PROBE_SHARE = 0.5
"""The squared probe, as a share of the variance that is left. It gives the least excess under a random walk."""

GLIDING = 0.5
"""Probes are larger by this share where an optimum glides, since they must measure its velocity too."""

HASTE = 2.0
"""The most by which squared probes grow while much is unknown. What is learned early pays for longer."""

LEAST_PROBING = 0.0005
"""The excess that probes cost however still the chip seems, so that a drift is noticed when it starts."""

FIRST_PROBING = 0.08
"""The same at the start, when the chip may be far off. It fades within some dozens of pairs."""

ALWAYS_AFFORDED = 0.002
"""The excess that probes may cost even where tuning has gained nothing."""

GAIN_SPENT = 0.25
"""The share of what tuning has gained that probes may cost besides."""

SLOW_FAVOURED = 0.5
"""A law's prior weight is its response time to this power: few parameters of a chip drift fast."""

PRIOR_VOTES = 1.0
"""The prior counts as so many parameters, when those of a grouping vote on their laws."""

LOST_AT = 9.0
"""A law is never further behind the best than this, in log likelihood, so that it can come back."""

STUDY_SIGMAS = 8.0
"""How far a study raises y, in standard deviations. Wide probes learn a curvature most cheaply."""

STUDY_SHARE = 0.5
"""What studies may cost while a curvature is unsure, as a share of what the other probes cost."""

LEAST_STUDYING = 0.002
"""The excess that studies may cost besides."""

JUMP_SIGMAS = 3.5
"""A rise of the level by so many standard deviations may be a jump."""

JUMP_PROBING = 0.6
"""The share of such a rise that is taken as variance, when the next probes are sized."""
