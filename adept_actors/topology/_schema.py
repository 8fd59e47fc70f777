"""The topology file's tables. Descriptions here become the help that editors show."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, StrictBool

FORMAT = 4
MOST_CIRCUITS = 256

DriftKind = Literal["none", "sine", "ramp", "walk", "pink", "telegraph", "jumps", "trace"]
Response = Literal["quadratic", "quartic", "absolute", "lopsided", "saturating"]


def _a_number(value: object) -> object:
    if isinstance(value, bool | str):
        raise ValueError("it should be a number, without quotes")
    return value


def _a_name(value: str) -> str:
    if not value or len(value) > 200 or re.search(r"[\x00-\x1f\x7f-\x9f]", value):
        raise ValueError("a name has 1 to 200 characters, none of them control characters")
    return value


def _a_name_or_index(value: object) -> int | str:
    if isinstance(value, str):
        return _a_name(value.strip())
    if isinstance(value, bool) or not isinstance(value, int | float) or value < 0 or value % 1 != 0:
        raise ValueError("each entry should be a name in quotes, or a whole number from 0")
    return int(value)


def _a_range(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value, value]


def _a_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _not_zero(value: float) -> float:
    if not value:
        raise ValueError("it should not be zero")
    return value


def _ordered(value: tuple[float, float]) -> tuple[float, float]:
    if value[0] > value[1]:
        raise ValueError("the lower end should come first")
    return value


Number = Annotated[float, Field(ge=-1e100, le=1e100), BeforeValidator(_a_number)]
Positive = Annotated[float, Field(gt=0, le=1e100), BeforeValidator(_a_number)]
NotNegative = Annotated[float, Field(ge=0, le=1e100), BeforeValidator(_a_number)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_a_number)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_a_number)]
Name = Annotated[str, AfterValidator(_a_name)]
Key = Annotated[int | str, PlainValidator(_a_name_or_index, json_schema_input_type=int | str)]
Range = Annotated[
    tuple[Positive, Positive],
    BeforeValidator(_a_range, json_schema_input_type=float | tuple[float, float]),
    AfterValidator(_ordered),
]
Errors = Annotated[
    list[Annotated[str, Field(pattern="^([IXYZ]{1,2}|random)$")]],
    Field(min_length=1),
    BeforeValidator(_a_list, json_schema_input_type=str | list[str]),
]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, str_strip_whitespace=True, frozen=True)


class CodeTable(Table):
    circuit: str | None = Field(default=None, description="A stim file, relative to this one.")
    circuits: dict[Name, str] | None = Field(
        default=None,
        min_length=1,
        max_length=MOST_CIRCUITS,
        description="Several circuits on the same qubits: from a name for each to its file.",
    )
    family: (
        Literal["repetition", "surface", "color", "steane", "shor", "bacon-shor", "concatenated"] | None
    ) = Field(default=None, description="A shipped code, with `distance`.")
    distance: Count | None = None
    rounds: Count = Field(default=8, ge=3, le=10**9, description="Rounds in one run of a family's circuit.")
    qubit_names: dict[Annotated[int, Field(ge=0)], Name] = Field(
        default={}, description="From stim's index of a qubit to the lab's name for it."
    )
    noise: Share = Field(
        default=0.003, le=0.5, description="The error probability of each step of a family's circuit."
    )
    watch_only: list[Name] = Field(
        default=[], description="Checks, or globs, that are left out of derived footprints."
    )
    checks: list[Name] | None = Field(
        default=None, min_length=1, description="Check names, where there is no circuit."
    )
    crosstalk_distance: Count = Field(
        default=0, le=100, description="Checks left free between active groupings."
    )


class CalibrationTable(Table):
    file: str = Field(
        min_length=1, description="The lab's JSON, YAML, TOML or CSV file, relative to this one."
    )


class FollowerTable(Table):
    path: list[Key] = Field(min_length=1, description="A further place in the calibration file.")
    factor: Annotated[Number, AfterValidator(_not_zero)] = Field(
        default=1, description="That place holds the parameter's value times this."
    )


class ParameterTable(Table):
    name: Name = Field(
        default="", description="With `each`, the ending of the names; otherwise a name or a glob."
    )
    table: str | None = Field(
        default=None, description="A CSV file with a row for each parameter. The other keys fill its gaps."
    )
    each: Literal["qubit", "gate", "pair", "measurement"] | None = Field(
        default=None, description="Makes this a template: one parameter for each of these in the circuit."
    )
    gates: list[Name] | None = Field(
        default=None, description="Limits a gate or pair template to these stim gates."
    )
    error: str | None = Field(
        default=None,
        pattern="^[IXYZ]{1,2}$",
        description="The Pauli error that a wrong value causes. Default: any.",
    )
    kind: Name | None = Field(
        default=None,
        description="Parameters of one kind may drift together. Default: the ending of the name.",
    )
    unit: str | None = Field(default=None, max_length=40)
    initial: Number | None = None
    bounds: Annotated[tuple[Number, Number], AfterValidator(_ordered)] | None = Field(
        default=None, description="The hardware's limits. Nothing passes them."
    )
    range: Positive | None = Field(
        default=None, description="How far tuning may go each way from the lab's last value."
    )
    path: list[Key] | None = Field(
        default=None,
        min_length=1,
        description="Where in the calibration file `initial` is read, and the estimate written.",
    )
    also: list[FollowerTable] | None = Field(
        default=None, description="Further places in the calibration file that follow this parameter."
    )
    resolution: Positive | None = Field(default=None, description="Settings are multiples of this step.")
    periodic: StrictBool | None = Field(
        default=None, description="True if the bounds are one period, as of a phase."
    )
    scale: Positive | None = Field(default=None, description="A change that raises zeta by about a tenth.")
    checks: list[Name] | None = Field(default=None, description="The footprint.")
    qubits: list[Key] | None = Field(
        default=None,
        description="The qubits that it acts on, its own first; or those that a template is for.",
    )
    pairs: list[tuple[Key, Key]] | None = Field(
        default=None, min_length=1, description="The pairs that a pair template is for."
    )
    curvature: Positive | None = Field(default=None, description="Zeta per unit squared. Default: measured.")
    max_step: Positive | None = Field(
        default=None, description="The largest change from one setting to the next."
    )
    tune: StrictBool | None = Field(
        default=None, description="False keeps the parameter frozen at the start."
    )
    hides_errors: StrictBool | None = Field(
        default=None,
        description='True to tune it only while logical results come. Default: true for each = "measurement".',
    )


class TruthTable(Table):
    name: Name = Field(description="A parameter's name, or a glob.")
    optimum: Number | None = Field(
        default=None, description="The best value at time zero. Default: `initial`."
    )
    scale: Positive | None = Field(default=None, description="The change that really raises zeta by a tenth.")
    checks: list[Name] | None = Field(
        default=None, description="The real footprint, if the circuit does not give it."
    )
    dead: StrictBool = Field(default=False, description="True if the parameter really does nothing.")
    acts_like: Name | None = Field(
        default=None,
        description="The ending of another parameter of the same gate, whose error this one adds to.",
    )
    likeness: Annotated[float, Field(ge=-1, le=1), BeforeValidator(_a_number)] = Field(
        default=1,
        description="With `acts_like`: 1 for two knobs that do the same thing, less for coupled ones.",
    )
    error: Errors | None = Field(
        default=None, description='The Pauli error that it really causes, or "random"; a list is a mixture.'
    )
    crosstalk: Share | None = Field(default=None, description="In place of that of `[simulation]`.")
    response: Response | None = Field(default=None, description="In place of that of `[simulation]`.")


class DriftTable(Table):
    kind: DriftKind
    parameters: Name | None = Field(
        default=None, description="A name or a glob. Default: all that are tuned."
    )
    amplitude: Range | None = Field(
        default=None,
        description="In the parameter's unit, or relative with `excess`; a pair is a range to draw from.",
    )
    weights: dict[Name, NotNegative] = Field(
        default={}, description="From names or globs to factors on their amplitudes."
    )
    excess: Positive | None = Field(
        default=None, description="Sizes the drift by the mean excess that it causes if left alone."
    )
    period_s: Range | None = Field(
        default=None, description="In seconds, on the `clock`; a pair is a range to draw from."
    )
    shared: Share = Field(
        default=0, description="The share of the variance that these parameters have in common."
    )
    file: str | None = Field(default=None, description="For a trace: a CSV file, relative to this one.")
    offsets: StrictBool = Field(
        default=False, description="For a trace: its numbers are offsets, however large."
    )


class EventTable(Table):
    kind: Literal["burst", "floor", "dead"]
    qubits: list[Key] | None = Field(default=None, min_length=1, description="Where. Default: everywhere.")
    checks: list[Name] | None = Field(
        default=None, min_length=1, description="Where: the measurements of these checks, or globs."
    )
    at_s: NotNegative | None = Field(default=None, description="When it first happens. Default: at random.")
    period_s: Positive | None = Field(
        default=None, description="The mean time between bursts or switches. Default: it happens once."
    )
    duration_s: Positive = Field(default=0.1, description="The decay time of a burst.")
    rise: Positive = Field(default=1, description="The added noise, as a share of the floor's.")


class TransmonTable(Table):
    pulse_ns: Positive = 20
    cz_ns: Positive = 45
    dephasing_ns: Positive = 25
    anharmonicity_mhz: Positive = 220


class SimulationTable(Table):
    clock: Literal["device", "wall"] = Field(
        default="device",
        description="What `period_s`, `at_s` and `--duration` count: the rounds alone, or resets and uploads too.",
    )
    window_rounds: Count | None = Field(
        default=None, ge=1, le=2**40, description="The default of `--window-rounds`."
    )
    batch: Count | None = Field(default=None, ge=1, le=4096, description="The default of `--batch`.")
    upload_s: Annotated[NotNegative, Field(le=1e9)] = Field(
        default=0, description="The default of `--upload-time`."
    )
    transmon: TransmonTable | None = Field(
        default=None, description="Selects the physical model of transmon gates."
    )
    floor: Annotated[Positive, Field(lt=0.5)] | None = Field(
        default=None,
        description="Mean zeta at the optimum, reached by adding noise. Default: the circuit's own.",
    )
    detune: NotNegative = Field(
        default=0, description="How far each tuned optimum starts from `initial`, in scales."
    )
    start_excess: NotNegative = Field(
        default=0, description="In place of `detune`: the excess that the start's offsets cause."
    )
    crosstalk: Share = Field(
        default=0,
        description="The share of a parameter's error that each qubit two couplings away also gets.",
    )
    scale_error: Annotated[Positive, Field(ge=1, le=100)] = Field(
        default=1, description="Each true scale is off from the stated one by up to this factor, either way."
    )
    parameter: list[TruthTable] = []
    drift: list[DriftTable] = []
    event: list[EventTable] = []
    response: Response = Field(default="quadratic", description="How error grows with a parameter's offset.")


class TopologyFile(Table):
    """An adept-actors topology."""

    format: Count = Field(ge=1, le=FORMAT, description="The version of this file format.")
    name: Name | None = None
    cycle_time_ns: Positive = Field(default=1000, description="The length of one round.")
    code: CodeTable
    calibration: CalibrationTable | None = None
    parameter: list[ParameterTable] = []
    simulation: SimulationTable = SimulationTable()
