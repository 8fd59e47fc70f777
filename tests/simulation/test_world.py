import csv
import io

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from adept_actors import InputError, load_topology
from adept_actors.experiments._trace import simulating
from adept_actors.simulation._computer import ComputerCore, World
from adept_actors.simulation._motions import MOTIONS
from adept_actors.simulation._span import Span
from adept_actors.simulation._trace_file import read_trace
from tests.support import EXPLICIT, SHARED, explicit, needs_shared

COPIES = 2000
FOUR_SIGMA_OF_A_VARIANCE = 4 * np.sqrt(3 / COPIES)  # jumps have heavier tails than a normal's 2


def paths(kind, windows, period, shared=0.0, copies=COPIES):
    motion = MOTIONS[kind](np.full(copies, 2.0), np.full(copies, period), shared, 0, "test")
    return np.array([motion.advance(window, Span(window, 1.0)) for window in range(windows)])


@pytest.mark.parametrize(
    ("kind", "mean_square"), [("walk", 12), ("jumps", 12), ("pink", 4), ("telegraph", 2), ("ramp", 35.88)]
)
def test_each_drift_has_its_stated_size_after_three_periods(kind, mean_square):
    assert np.mean(paths(kind, 300, 100)[-1] ** 2) == pytest.approx(mean_square, rel=FOUR_SIGMA_OF_A_VARIANCE)


def test_pink_noise_falls_as_one_over_f():
    frequency, power = scipy.signal.periodogram(paths("pink", 2048, 4096, copies=200), axis=0)
    slope = np.polyfit(np.log(frequency[4:200]), np.log(power[4:200].mean(axis=1)), 1)[0]
    assert slope == pytest.approx(-1, abs=0.1)


def test_the_shared_part_correlates_the_steps():
    steps = np.diff(paths("walk", 3000, 100, shared=0.6, copies=2), axis=0)
    assert np.corrcoef(steps.T)[0, 1] == pytest.approx(0.6, abs=4 * 0.64 / np.sqrt(3000))


def samples(windows, **simulation):
    chip = explicit([[0], [1]], {"drift": [{"kind": "none"}], **simulation})
    computer = ComputerCore(chip, World(sampler="statistical"), 0)
    return [computer.run(np.zeros(2), 48_000) for _ in range(windows)]


def test_a_walk_stays_within_reach():
    optima = np.array(
        [s.optimum for s in samples(500, drift=[{"kind": "walk", "amplitude": 30, "period_s": 1}])]
    )
    assert 15 < np.abs(optima).max() <= 20


def test_events_raise_the_floor_where_and_when_they_should():
    def floors(**event):
        return np.array([sample.floor for sample in samples(100, event=[{"at_s": 1.0, **event}])]).round(3)

    burst, switch = floors(kind="burst", duration_s=0.3), floors(kind="floor", checks=["c1"], period_s=0.5)
    assert (burst[[22, 99]] == 0.11).all()
    assert (burst[23] > 0.18).all()
    assert (set(switch[:, 0]), set(switch[:, 1])) == ({0.11}, {0.11, 0.196})
    assert floors(kind="dead", checks=["c0"])[[22, 23, 99]].tolist() == [
        [0.11, 0.11],
        [0.5, 0.11],
        [0.5, 0.11],
    ]


@pytest.mark.long(except_for=["chain9-True", "surface-False"])
@pytest.mark.parametrize(("name", "continuous"), [("chain9", False), ("chain9", True), ("surface", False)])
def test_the_statistical_sampler_has_stims_means_and_variances(name, continuous):
    chip = simulating(load_topology(name, distance=3 if name == "surface" else None), detune=1)
    windows, counts = 2500, []
    for sampler in ("stim", "statistical"):
        computer = ComputerCore(chip, World(drift="none", sampler=sampler, continuous=continuous), 0)
        counts.append(
            np.array([computer.run(np.zeros(len(chip.parameters)), 2048).counts for _ in range(windows)])
        )
    (mean, other_mean), (variance, other_variance) = np.mean(counts, axis=1), np.var(counts, axis=1)
    assert (np.abs(mean - other_mean) < 4.5 * np.sqrt(2 * variance / windows)).all()
    assert other_variance == pytest.approx(variance, rel=4.5 * np.sqrt(4 / windows))
    assert (variance > 1.1 * mean * (1 - mean / 2048)).any()


CLEAN = "time_s,a,b\n0,0.5,-1\n10,1.25,\n20,2,3\n"


def plain(text):
    return [(c.name, c.seconds.tolist(), c.offsets.tolist()) for c in read_trace(text, "d.csv")]


@pytest.mark.parametrize(
    "text",
    [
        "Drift, cooldown 7;;\n;;\nTime (s);a;b\n0;0,5;-1\n;;\n10;1,25;\n20;2;3\n\n",
        'sep=,\n"time_s", "a", "b"\n0,"0,5",−1\n10,"1,25"\n20,2,3,,',
        "\ta\tt [ms]\tb\n\t5e-1\t1000\t-1\n\t1.25\t11000\n\t+2\t21000\t3",
        ",time_s,a,b\n0,20,2,3\n1,0,0.5,-1\n2,10,1.25,NA\n3,20,2,NaN",
        "# time_s a b\n0 0.5 -1\n1e1 1.25 nan\n2e1 2 3",
        "index,timestamp,a,b\n0,2026-03-02T08:00:00Z,.5,-1\n1,2026-03-02 09:00:10+01:00,1.25,\n"
        "2,2026-03-02 08:00:20 UTC,2,3",
    ],
)
def test_a_trace_as_spreadsheets_save_it_reads_like_a_clean_one(text):
    assert plain(text) == plain(CLEAN) == [("a", [0, 10, 20], [0.5, 1.25, 2]), ("b", [0, 20], [-1, 3])]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no row of headings"),
        ("time_s,a\n", "no rows"),
        ("time_s;a\n0;1,5\n1.000;2", "ambiguous: line 3"),
        ('time_s,a\n0,1\n"1,000",2', 'line 3: "1,000" is ambiguous'),
        ("time_s,a\n0,1,5", "line 2.*no heading"),
        ("time_s,a\n1,1\n1,2", "line 3: the time is that of line 2"),
        ("time_s,a\n0,1\n,2", "line 3: the time is missing"),
        ("time_s,a\n0,inf", 'line 2: "inf" is not a number'),
        ("time_s,a\n1772438400000,0\n1772438410000,1", "(?s:.*)time_ms"),
        ("time,a\n2026-03-02T08:00Z,0\n2026-03-02T08:01,1", "line 3: some times have a time zone"),
        ("time,a\n02/03/2026,0", "a date such as"),
        ("time_s,a,a\n0,1,2", "twice"),
    ],
)
def test_a_doubtful_trace_is_refused_with_its_place(text, cause):
    with pytest.raises(InputError, match=f"d.csv.*{cause}"):
        read_trace(text, "d.csv")


@given(st.text('01.,;e-"\n\t a'))
def test_any_trace_is_read_or_refused(text):
    try:
        columns = read_trace("time_s;a\n" + text, "d.csv")
    except InputError as error:
        assert str(error).startswith("d.csv")
    else:
        assert all(np.isfinite(column.offsets).all() for column in columns)


def optimum_after_20_s(adept, *arguments):
    assert (
        adept(
            "run",
            *arguments,
            "--sampler",
            "statistical",
            "--window-rounds",
            10**7,
            "--windows",
            4,
            "--out",
            "r",
        ).status
        == 0
    )
    return float(list(csv.DictReader(io.StringIO(adept("export", "r").out)))[-1]["optimum q4.frequency"])


@needs_shared
@pytest.mark.parametrize("name", ["pandas_index", "savetxt", "timestamps", "units_nan_unsorted"])
def test_traces_as_people_save_them_mean_the_same(adept, name):
    path = SHARED / "inputs" / f"drift_{name}.csv"
    assert [own[1:] for own in plain(path.read_text())] == [([0, 10, 20], [0, 1, 2])]
    assert optimum_after_20_s(adept, "--drift-csv", path) == 2


@pytest.mark.parametrize(("unit", "end"), [(" (kHz)", 2000), (" [GHz]", 0.002), ("_Hz", 2e6), (" / MHz", 2)])
def test_a_unit_in_a_heading_is_converted(adept, tmp_path, unit, end):
    (tmp_path / "d.csv").write_text(f"time_s,q4.frequency{unit}\n0,0\n20,{end}\n")
    assert optimum_after_20_s(adept, "--drift-csv", "d.csv") == pytest.approx(2)


def test_absolute_values_are_read_where_the_topology_has_them_and_else_refused(adept, tmp_path):
    (tmp_path / "d.csv").write_text("time_s,q4.frequency\n0,5120\n20,5122\n")
    assert "absolute" in adept("run", "--drift-csv", "d.csv").refusal
    own = (
        EXPLICIT.replace("q1.", "q4.")
        .replace("initial = 0.0", "initial = 5120")
        .replace("-20.0, 20.0", "5100, 5140")
    )
    (tmp_path / "c.toml").write_text(own)
    assert optimum_after_20_s(adept, "c.toml", "--drift-csv", "d.csv") == 5122
    (tmp_path / "d.csv").write_text("time_s,q4.frequency (mV)\n0,0\n")
    assert "cannot be converted" in adept("run", "--drift-csv", "d.csv").refusal


def test_a_run_follows_a_trace_and_keeps_its_own_copy(adept, tmp_path):
    (tmp_path / "d.csv").write_text("time_s;q1.frequency\r\n0;0\r\n4;2,5\r\n", encoding="utf-16")
    adept("run", "--drift-csv", "d.csv", "--windows", 50, "--out", "r")
    (tmp_path / "d.csv").unlink()
    estimates = adept("resume", "r", "--windows", 300, "--json").json["estimates"]
    assert estimates["q1.frequency"] == pytest.approx(2.5, abs=0.4)
