"""Studies: pairs in which an axis is probed widely, to learn its curvature.

The mean of such a pair lies a δ² above that of a calm one, wherever the optimum is. Neighbours would blur
that, so the patterns take turns at it. With a second axis probed widely too, a study shows their coupling.
Where there is room it is run twice, with one sign changed, so that errors of the two curvatures cancel.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from adept_actors.messages import Flags, Floats, Ints
from adept_actors.optimizers._protocol import CALM_EVERY, Surroundings, Turn
from adept_actors.optimizers.adaptive import _tuned
from adept_actors.optimizers.adaptive._knowledge import Knowledge

_KNOWN_TO = 0.2  # the error of a curvature, as a share of it
_SURELY_DEAD = 0.99
_WIDEST_WITH_TWIN = 1.0
_TWIN_MATTERS_AT = 0.4  # scales from the start
_MOST_COST = 0.16  # as a share of y
_LEAST_SIGMAS, _MOST_COST_IN_NOISE = 3.0, 0.3
_RAISED = 1.25
_LEAST_WIDENING = 4.0  # of δ²
_NARROWER_IN_TWOS = 0.75
_DOUBT_IN_TWOS = 0.05
_FEW, _FEW_CHANCE = 5, 0.3  # partners; of a study, for an axis with fewer
_PRESSING_CHANCE = 0.5
_HARMLESS_URGENCY = 0.1  # once its strongest coupling is undone, and has left no blind direction
_CORRELATED = 1.3  # one error sets off several checks, so they tell less than independent ones would
_OFF_CENTRE = 0.6  # as a share of δ
_RETRY_CHANCE = 0.2
_CRAMPED = 0.6  # a δ² that tells too little to be worth a turn's one study
_STRAINED, _RECALL_CHANCE = 0.4, 0.2  # the first is a squared distance
_FIRST_IN_LINE = 1e3  # in place of a chance


def may_study(turn: Turn, places: Ints, surroundings: Surroundings) -> Flags:
    """Pairs by axes, for the pairs at these places in the turn."""
    slots = turn.slot + places - places // CALM_EVERY - 1
    own = (slots[:, None] % surroundings.pattern_count == surroundings.patterns) | surroundings.alone
    return np.asarray(own & (places % CALM_EVERY > 0)[:, None])


def add_studies(
    rng: np.random.Generator,
    known: Knowledge,
    turn: Turn,
    surroundings: Surroundings,
    square: Floats,
    budget: Floats,
    *,
    capped: bool,
) -> Floats:
    """Pairs by axes: δ, with random signs. Without studies δ² is `square`; `budget` is the mean δ² they may add."""
    curvature = known.curvature
    partners = known.coupling.unknown(curvature.bend, known.leash.idle)
    counts, alive = partners.sum(axis=1), curvature.alive
    twin_due = (counts > 0) & alive & (np.abs(known.position) > _TWIN_MATTERS_AT)
    unsure = np.where(known.leash.idle, curvature.dead < _SURELY_DEAD, (curvature.error > _KNOWN_TO) | ~alive)
    # A short turn grows, to hold a calm pair and the studies.
    rows = max(turn.probes, 2 + surroundings.alone)
    probes = (signs := np.where(rng.random((rows, len(square))) < 0.5, 1.0, -1.0)) * np.sqrt(square)
    if not np.count_nonzero(unsure | twin_due):
        return probes[: turn.probes]
    wanted, safe = _wide_squares(known, turn, counts > 0), known.safe_widths() ** 2
    wide = np.maximum(np.minimum(wanted, safe), _LEAST_WIDENING * square)
    slots = 1 if surroundings.alone else surroundings.pattern_count
    chance = _chances(known, unsure, twin_due, partners, budget * slots / (wide + 1e-300))
    if not capped:  # which allows no wide study anyway
        chance = _make_room(rng, known, chance, cramped=safe < np.minimum(wanted, _CRAMPED))
    allowed = may_study(turn, np.arange(rows), surroundings)
    draws = np.where(allowed, rng.random(allowed.shape) / (chance + 1e-300), np.inf)[: max(turn.probes, 2)]
    pairs, axes = np.nonzero(draws < 1)
    order = np.argsort(draws[pairs, axes])
    drawn, used, widths = zip(pairs[order].tolist(), axes[order].tolist()), turn.probes, np.sqrt(wide)
    for pair, chosen in _studies(rng, known, drawn, partners * twin_due[:, None], surroundings.alone):
        in_twos = len(chosen) > 1 and surroundings.alone
        if surroundings.alone and len(mates := known.coupling.mates(chosen[0])) < _FEW:
            # A few mates have wide probes, whose coupling to the study would pass for curvature.
            probes[pair : pair + 1 + in_twos, mates] = 0
        for axis in chosen:
            probes[pair, axis] = signs[pair, axis] * widths[axis] * (_NARROWER_IN_TWOS if in_twos else 1)
        known.leash.recalled[chosen] = False
        if in_twos:
            probes[2, chosen] = probes[1, chosen] * [1, -1]
        used = max(used, pair + 1 + in_twos)
    return probes[:used]


def _studies(
    rng: np.random.Generator, known: Knowledge, drawn: Iterable[tuple[int, int]], due: Flags, alone: bool
) -> Iterator[tuple[int, list[int]]]:
    """Of the pairs and axes that were `drawn`, those that do not get in each other's way, each with any partner.

    `due` holds the partners of each axis whose couplings are to be measured now.
    """
    busy: dict[int, int] = defaultdict(int)  # for each pair, a bit for each check
    studied: set[int] = set()
    judged, has_partner = (
        known.curvature.settled | known.coupling.turned,
        np.asarray(due.any(axis=1)).tolist(),
    )
    for pair, axis in drawn:
        chosen = [axis]
        if has_partner[axis]:
            partners = due[axis].nonzero()[0]
            chosen.append(int(partners[rng.integers(len(partners))]))
            # Each is studied alone first.
            chosen = [own for own in chosen if not judged[own]][:1] or chosen
        pairs, mask = [1, 2] if len(chosen) > 1 and alone else [pair], known.layout.masks[chosen[0]]
        if chosen[0] not in studied and not any(busy[own] & mask for own in pairs):
            studied.add(chosen[0])
            for own in pairs:
                busy[own] |= mask
            yield pairs[0], chosen


def _chances(known: Knowledge, unsure: Flags, twin_due: Flags, partners: Flags, afforded: Floats) -> Floats:
    """That each axis is studied in a pair that allows it. `afforded` is the chance that would spend its budget."""
    curvature, leash = known.curvature, known.leash
    need = unsure * (curvature.error**2 + 4 * curvature.dead * (1 - curvature.dead)) + twin_due * _KNOWN_TO**2
    chance = need / (need.mean() + _KNOWN_TO**2) * afforded / (1 - curvature.dead + 1e-300)
    # A fading burst would make every curvature seem too small.
    level, footprints = known.level, known.layout.over_footprints
    chance *= footprints(level.usual) < footprints(
        _RAISED * level.lowest + 2 * np.sqrt(known.quiet * known.level_scatter)
    )
    # What holds an estimate back, or may let it stray, is settled first. With few partners that costs little.
    count = np.maximum(partners.sum(axis=1), 1)
    held_back = (need > 0) & (np.abs(known.position - leash.anchor) > 0.9 * leash.length)
    straying = twin_due * np.where(
        count < _FEW, _FEW_CHANCE, (np.abs(known.position) > 1) * _PRESSING_CHANCE / count
    )
    harmless = known.coupling.turned & ~(partners @ (known.coupling.turned & ~curvature.alive))
    urgency = np.maximum(
        held_back * _PRESSING_CHANCE / count / (1 + 2 * known.coupling.turned),
        straying * np.where(harmless, _HARMLESS_URGENCY, 1),
    )
    chance = np.maximum(chance, urgency * (known.worth.trust == 1))
    return np.asarray(np.where(leash.idle, np.minimum(chance, _RETRY_CHANCE), chance))


def _make_room(rng: np.random.Generator, known: Knowledge, chance: Floats, cramped: Flags) -> Floats:
    """An axis at the end of its leash cannot be studied, and without a study it may never be let go.

    So one that strains is now and then called back to its anchor. Returns the chances that follow from this.
    """
    leash = known.leash
    cramped = cramped & ~(leash.idle | known.coupling.turned)
    chance = np.where(leash.recalled, _FIRST_IN_LINE, chance * ~cramped)
    if known.worth.trust == 1:
        leash.recalled |= cramped & (known.strain > _STRAINED) & (rng.random(len(chance)) < _RECALL_CHANCE)
    return chance


def _wide_squares(known: Knowledge, turn: Turn, may_have_twin: Flags) -> Floats:
    curvature = known.curvature
    sigma = curvature.bend / np.sqrt(turn.repeats / (known.quiet * known.level_scatter) @ curvature.gains**2)
    # The curvature may be higher than is thought.
    most = _MOST_COST * known.layout.over_footprints(known.level.lowest) / (1 + curvature.error)
    # A study that drowns in the noise would be paid for in vain.
    least = np.minimum(
        _LEAST_SIGMAS * sigma, _MOST_COST_IN_NOISE * known.layout.over_footprints(known.level.usual)
    )
    rise = np.maximum(np.minimum(_tuned.STUDY_SIGMAS * sigma, most), least)
    widest = np.where(may_have_twin & curvature.alive, _WIDEST_WITH_TWIN, np.inf)
    # An axis that a study has already found flat is tried as widely as is safe.
    expected = curvature.bend * ((1 - curvature.dead) ** 2) ** 2
    return np.asarray(np.minimum(rise / (expected + 1e-300), widest**2))


def learn_from_studies(
    known: Knowledge,
    allowed: Flags,
    alone: bool,
    places: Ints,
    levels: Floats,
    variance: Floats,
    probes: Floats,
    centres: Floats,
) -> bool:
    """`levels` is each pair's mean y, less what the probes were expected to add. True if there was a study."""
    curvature, calm = known.curvature, places % CALM_EVERY == 0
    if not calm.any() or calm.all():
        return False
    # Each pair is compared with the calm ones, the nearest most.
    nearness = 1 / ((places[:, None] - places[calm]) ** 2 + CALM_EVERY**2.0) ** 2
    comparing = nearness / nearness.sum(axis=1, keepdims=True)
    squares = centres**2 + probes**2
    usual = comparing @ squares[calm]
    # On a grid, a probe may lie to one side of the calm pairs. Its rise then depends on where the optimum is.
    centred = np.abs(centres - comparing @ centres[calm]) < _OFF_CENTRE * np.abs(probes)
    levers = allowed * centred * (squares > 2 * usual) * (squares - usual)
    if not levers.any():
        return False
    excess, noise = levels - comparing @ levels[calm], variance * known.level_scatter
    noise = _CORRELATED * (noise + comparing**2 @ noise[calm])
    together = ((levers > 0) @ known.layout.footprints.T) > 1
    if known.coupling.possible and together.any():
        shares = curvature.gains / curvature.bend
        doubt = levers**2 @ (curvature.gains * curvature.error).T ** 2
        in_twos = alone and len(places) > 2 and places[2] == 2
        weights = together / (noise + doubt * (_DOUBT_IN_TWOS if in_twos else 1))
        precision = weights @ shares**2
        known.coupling.learn(
            (weights * excess) @ shares / (precision + 1e-300), precision, probes * (levers > 0)
        )
    weights = ~together / noise
    precisions = weights.T @ levers**2 * known.layout.footprints
    measured = curvature.gains * (1 - curvature.dead) + (weights * excess).T @ levers / (precisions + 1e-300)
    curvature.learn(
        measured * (precisions > 0), precisions, known.layout.over_footprints(known.level_scatter)
    )
    return True
