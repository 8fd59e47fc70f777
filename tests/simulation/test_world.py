import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from adept_actors import InputError, load_topology
from adept_actors.experiments._trace import simulating
from adept_actors.simulation._computer import ComputerCore, World
from adept_actors.simulation._motions import MOTIONS
from adept_actors.simulation._trace_file import read_trace
from tests.support import explicit

COPIES = 2000
FOUR_SIGMA_OF_A_VARIANCE = 4 * np.sqrt(3 / COPIES)  # jumps have heavier tails than a normal's 2


def paths(kind, windows, period, shared=0.0, copies=COPIES):
    motion = MOTIONS[kind](np.full(copies, 2.0), np.full(copies, period), shared, 0, "test")
    return np.array([motion.advance(window, window, 1.0) for window in range(windows)])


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
        ("time_s,a\n1,1\n0,1", "line 3: the time"),
        ("time_s,a\n0,nan", 'line 2: "nan" is not a number'),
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


def test_a_run_follows_a_trace_and_keeps_its_own_copy(adept, tmp_path):
    (tmp_path / "d.csv").write_text("time_s;q1.frequency\r\n0;0\r\n4;2,5\r\n", encoding="utf-16")
    adept("run", "--drift-csv", "d.csv", "--windows", 50, "--out", "r")
    (tmp_path / "d.csv").unlink()
    estimates = adept("resume", "r", "--windows", 300, "--json").json["estimates"]
    assert estimates["q1.frequency"] == pytest.approx(2.5, abs=0.4)
