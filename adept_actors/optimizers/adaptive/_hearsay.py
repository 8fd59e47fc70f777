"""Evidence on a circuit's signatures that comes from elsewhere, and the form in which a run's record keeps them."""

from collections.abc import Iterable, Sequence

import numpy as np

from adept_actors.messages import Floats, Ints
from adept_actors.optimizers._turns import Measured
from adept_actors.optimizers.adaptive._model import Model
from adept_actors.optimizers.adaptive._signatures import as_evidence

_DIFFERS_BY = 0.25  # the share of itself by which an entry may differ from what is said of it elsewhere
_MAY_APPEAR = 0.3  # of the promised rise: what does nothing in one circuit may still matter in another
_MEASURED = 0.25  # the doubt below which a signature is worth keeping


def from_circuits(model: Model, others: Iterable[Model]) -> Floats:
    """The same gate has much the same effect in every circuit that sees it, on the signals that they have in common."""
    rows = {name: row for row, name in enumerate(_signal_names(model))}
    pooled = np.zeros((2, len(rows) + 1, len(model.doubt)))  # the last row takes what this circuit lacks
    for other in others:
        unit = other.promised[:, None]
        in_promises = other.signatures.evidence * other.signatures.reach * np.array([unit, unit**2])
        pooled[:, [rows.get(name, -1) for name in _signal_names(other)]] += in_promises
    weighted, precision = pooled[:, :-1]
    return _loosened(model, weighted / (precision + 1e-12), 1 / (precision + 1e-12) + _MAY_APPEAR**2)


def from_curvatures(model: Model, curvatures: Floats) -> Floats:
    """`curvatures` are those of ζ, for each squared scale. NaN where none is given."""
    rises = np.zeros(model.signatures.mean.shape)
    rises[: model.checks] = np.exp(2 * model.background.level[: model.checks, None]) * np.nan_to_num(
        curvatures
    )
    return _loosened(model, rises / model.promised[:, None], 0.0) * (rises > 0)


def from_record(model: Model, record: Floats, scales: Floats) -> Floats:
    """A record from counts alone says nothing of the pairs of detectors. One without a shape has only their mean."""
    bend, precision, shapes, reach = record[0], record[1], record[2:], model.signatures.reach
    places = np.minimum(reach.cumsum(axis=0) - 1, len(shapes))
    shape = np.take_along_axis(np.vstack([shapes, 0 * bend]), places, 0) * reach
    shape[: model.checks] += model.signals.footprints * ~shape.any(axis=0)
    rises, unit = shape * bend * scales**2, model.promised[:, None]
    variance = scales**4 / (precision + 1e-100)
    return np.where(rises > 0, _loosened(model, rises / unit, variance / unit**2), 0.0)


def measured(models: Sequence[tuple[int, Model]], best: Ints, scales: Floats) -> Measured:
    """Each parameter's signature in the circuit that `best` picks for it, among these circuits and their models."""
    depth = max(int(model.signatures.reach.sum(axis=0).max()) for _, model in models)
    record, evidence = np.zeros((2 + depth, len(scales))), np.zeros((2, depth, len(scales)))
    for place in np.unique(best).tolist():
        model, is_clearest = models[place][1], best == place
        signatures, (strength, error) = model.signatures, model.strengths()
        signals, parameters = np.nonzero(signatures.reach & is_clearest)
        rows = signatures.reach.cumsum(axis=0)[signals, parameters] - 1
        bend = signatures.mean[: model.checks].sum(0) / model.signals.footprints.sum(0) + 1e-300
        is_known = model.doubt < _MEASURED
        in_units = bend / scales**2
        record[:2, is_clearest] = (is_known * np.array([in_units, (in_units * error / strength) ** -2]))[
            :, is_clearest
        ]
        record[2 + rows, parameters] = (is_known * signatures.mean / bend)[signals, parameters]
        weighted, precision = (signatures.evidence + model.hearsay)[:, signals, parameters]
        evidence[:, rows, parameters] = weighted / (precision + 1e-300), precision
    return Measured(record, evidence, np.array([circuit for circuit, _ in models])[best])


def _loosened(model: Model, value: Floats, variance: Floats | float) -> Floats:
    """From units of the promised rise."""
    unit = model.promised[:, None]
    variance = variance + (_DIFFERS_BY * value) ** 2 + 1e-6
    return as_evidence(value * unit, variance * unit**2)


def _signal_names(model: Model) -> list[object]:
    return [*range(model.checks), *map(tuple, model.signals.links.tolist())]
