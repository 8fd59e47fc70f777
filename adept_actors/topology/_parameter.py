"""One control value."""

from dataclasses import dataclass, field

from adept_actors.errors import TopologyError


@dataclass(frozen=True, slots=True, kw_only=True)
class Parameter:
    """One control value. Its numbers are in its own `unit`."""

    name: str
    """Its name, such as "q1.frequency"."""
    unit: str = ""
    """Its unit, such as "MHz". It may be empty."""
    initial: float
    """The value that tuning starts from."""
    bounds: tuple[float, float]
    """The lowest and the highest value that a setting may hold at the start: its `range`, within its `bounds`."""
    scale: float
    """The offset from the optimum that raises ζ by about a tenth."""
    checks: tuple[str, ...] | None = None
    """The footprint, as check names. Empty if no check can see the parameter; None if a sweep is to find it."""
    curvature: float | None = None
    """The rise of ζ for each squared unit of offset. None if it is to be measured."""
    max_step: float | None = None
    """The largest change from one setting to the next. None if there is no limit."""
    qubits: tuple[int, ...] = ()
    """stim's indices of the qubits that it acts on."""
    tune: bool = True
    """False if it starts frozen."""
    resolution: float | None = None
    """The instrument's step, of which every setting is a multiple. None if any value will do."""
    periodic: bool = False
    """If true, the bounds are one period, and a value that passes one comes back in at the other."""
    kind: str | None = None
    """Parameters of one kind may drift together. None if the ending of its name says which it is of."""
    hides_errors: bool = field(default=False, compare=False)
    """If true, it can lower ζ by hiding errors, and so is tuned only while logical results come."""


def kind_of(parameter: Parameter) -> str:
    """By default the ending of its name, with what it acts on, since a qubit's amplitude is not a pair's."""
    ending = parameter.name.rpartition(".")[2]
    return parameter.kind or (f"{ending} of a pair" if len(parameter.qubits) == 2 else ending)


def refuse_start_outside_bounds(parameter: Parameter, origin: str) -> None:
    low, high = parameter.bounds
    if not low <= parameter.initial <= high:
        raise TopologyError(
            f'{origin}: parameter "{parameter.name}" starts outside its bounds.\n'
            f"    initial: {parameter.initial}\n    bounds: [{low}, {high}]"
        )
