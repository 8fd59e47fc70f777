"""Drift traces with the dates, notes and headings of a lab's spreadsheet."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adept_actors import InputError, load_topology
from adept_actors.simulation._trace_file import read_trace
from adept_actors.simulation._trace_units import offsets_of

AMP = {"name": "amp", "unit": "V", "initial": 0.215, "bounds": [0.0, 1.0], "scale": 0.002, "checks": ["c"]}
CHIP = load_topology({"format": 2, "code": {"checks": ["c"]}, "parameter": [AMP]})


def played(text):
    (column,) = read_trace(text, "d.csv")
    ((_, offsets),) = offsets_of(column, CHIP, "d.csv", lenient=False)
    return column.seconds.tolist(), offsets.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "date,amp\n46083.25,0\n46083.75,0.001\n46084.25,-0.001",
        "time_h,amp\n0,0.215\n12,0.216\n24,0.214",
        "Time (H),AMP (mV)\n0,215\n12,216\n24,214",
        "time_h,amp,comment,operator\n0,0,2nd try,Ann\n12,0.001,,Bo\n24,-0.001,fridge refilled,",
        "Date,Time,Amp\n2026-03-02,8:00,0\n2026-03-02,20:00,0.001\n2026-03-03,8:00,-0.001",
        "time_h,timestamp,amp\n0,2026-03-02 08:00,0\n12,2026-03-02 20:00,0.001\n24,2026-03-03 08:00,-0.001",
        "date;amp\n02.03.2026 08:00;0\n02.03.2026 20:00;0,001\n03.03.2026 08:00;-0,001",
        "date,amp\n3/12/2026 12:00 AM,0\n3/12/2026 12:00 PM,0.001\n3/13/2026 12:00 AM,-0.001",
    ],
)
def test_a_trace_reads_like_a_clean_one(text):
    assert played(text) == ([0, 43_200, 86_400], pytest.approx([0, 0.001, -0.001]))


def test_a_small_first_offset_and_times_of_day_stay_what_they_are():
    assert played("time,amp\n08:00:00,0.004\n08:01:30,0.2") == ([0, 90], [0.004, 0.2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,amp\n02/03/2026,0\n03/03/2026,0", "line 2.*the day or the month"),
        ("date,amp\n13/03/2026,0\n03/14/2026,0", 'line 3: "03/14/2026" is not a date'),
        ("time,amp\n46083.25,0\n46083.75,0", "line 2.*a spreadsheet's date"),
        ("time,amp\n23:00:00,0\n01:00:00,0", "line 3.*the next day"),
        ("time,amp\n08:00,0", "line 2.*with its seconds"),
        ("time_s,amp\n0,1 mV\n1,2 mV", 'line 2: "1 mV" is not a number'),
    ],
)
def test_a_doubtful_trace_gets_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        played(text)


@given(
    st.datetimes(datetime(2001, 1, 1), datetime(2060, 1, 1)),
    st.integers(1, 10**7),
    st.sampled_from(["%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%Y", "%B %d %Y"]),
    st.sampled_from([" %H:%M:%S", ",%I:%M:%S %p"]),
)
def test_dates_give_the_right_span_or_are_called_ambiguous(start, span, day, clock):
    rows = [f"{moment:{day}{clock}},0" for moment in (start, start + timedelta(seconds=span))]
    try:
        assert played("\n".join(["date,time,amp" if "," in clock else "date,amp", *rows]))[0] == [0, span]
    except InputError as error:
        assert ("ambiguous" in str(error), day[2], day[1] == "Y") == (True, "/", False)


def test_a_parameter_table_may_have_remarks_and_the_qubits_of_pandas(tmp_path):
    (path := tmp_path / "p.csv").write_text(
        "name,initial,range,scale,qubits,Remarks\nf,0,9,1,2.0,new cable\n"
    )
    code = {"family": "repetition", "distance": 3}
    assert load_topology({"format": 2, "code": code, "parameter": [{"table": str(path)}]}).parameters[
        0
    ].qubits == (2,)
