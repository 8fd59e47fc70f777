"""Random days of a lab whose other tools edit the same file. The model shares no code with the product."""

import contextlib
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from adept_actors import AdeptError, InputError, load_topology, open_blocking_controller

NAMES, FIRST, RANGE, BOUNDS = ("x", "y"), 50.0, 2.0, (10.0, 54.0)
names, pulls = st.sampled_from(NAMES), st.sampled_from([-3.0, 0.7, 3.0])


class SharedChip(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.cleanup = contextlib.ExitStack()
        self.folder = Path(self.cleanup.enter_context(tempfile.TemporaryDirectory()))
        self.file, self.rng = self.folder / "lab.yaml", np.random.default_rng(0)
        self.centres = dict.fromkeys(NAMES, FIRST)
        self.edits = {}  # those that the controller has not taken
        self.notes = 0  # an entry that only the other tool knows
        self.past, self.day = [], 0
        self.save({**self.centres, "notes": 0})
        self.open()

    def teardown(self):
        self.controller.close()
        self.cleanup.close()

    def open(self, **options):
        shared = {"scale": 0.5, "range": RANGE, "bounds": BOUNDS}
        parameters = [{"name": name, "checks": [name], **shared} for name in NAMES]
        tables = {"code": {"checks": NAMES}, "calibration": {"file": self.file}, "parameter": parameters}
        topology = load_topology({"format": 4, **tables})
        self.controller = open_blocking_controller(
            topology, folder=self.folder / f"day {self.day}", **options
        )

    def held(self):
        return yaml.safe_load(self.file.read_text())

    def save(self, content):
        self.file.write_text("".join(f"{key}: {content[key]!r}\n" for key in (*NAMES, "notes")))

    def fresh(self, value):
        """Unlike any number that was ever in the file."""
        self.notes += 1
        return value + 1e-3 * self.notes

    def can_be_taken(self, force=False):
        return all(
            BOUNDS[0] <= value <= BOUNDS[1] and (force or abs(value - self.centres[name]) <= 10 * RANGE)
            for name, value in self.edits.items()
        )

    def take_edits(self):
        assert {name: self.controller.estimates()[name] for name in self.edits} == self.edits
        self.centres, self.edits = self.centres | self.edits, {}

    def assert_within_limits(self, values):
        for name, value in zip(NAMES, values):
            assert BOUNDS[0] <= value <= BOUNDS[1]
            assert abs(value - self.centres[name]) <= RANGE + 1e-9

    @rule(windows=st.integers(2, 24), pull=pulls)
    def tune(self, windows, pull):
        self.controller.resume()
        optimum = np.array(list(self.centres.values())) + pull
        for _ in range(windows):
            setting = self.controller.next_setting()
            self.assert_within_limits(setting.values)
            zeta = np.minimum(0.05 + 0.01 * (setting.values - optimum) ** 2, 0.5)
            self.controller.submit(
                setting.id, counts=self.rng.binomial(setting.rounds, zeta), rounds=setting.rounds
            )
        self.past.append((setting.id, self.centres))

    @rule()
    def write(self):
        before, done = self.held(), self.controller.write_calibration()
        assert set(self.edits) <= set(done.kept)
        assert self.held() == before | {name: self.controller.estimates()[name] for name in done.written}

    @rule(force=st.booleans())
    def adopt(self, force):
        before = self.controller.estimates()
        try:
            taken = self.controller.adopt(force=force)
        except InputError:
            assert (self.can_be_taken(force), self.controller.estimates()) == (False, before)
        else:
            assert (self.can_be_taken(force), set(taken)) == (True, set(self.edits))
            self.take_edits()
            assert self.controller.write_calibration().kept == ()

    @rule(name=names, value=st.sampled_from([20.0, 49.0, 53.0]))
    def adopt_a_value(self, name, value):
        self.controller.adopt({name: (value := self.fresh(value))}, force=True)
        self.centres = self.centres | {name: value}

    @precondition(lambda self: self.past)
    @rule(data=st.data())
    def roll_back(self, data):
        setting_id, centres = data.draw(st.sampled_from(self.past))
        self.controller.roll_back(setting_id)
        self.centres = centres

    @rule(is_new_day=st.booleans())
    def restart(self, is_new_day):
        self.controller.close()
        if is_new_day:
            self.day, self.past = self.day + 1, []
            self.open(start_from=self.folder / f"day {self.day - 1}")
        else:
            self.open(resume=True)
        is_refused = "not-adopted" in [condition.kind for condition in self.controller.conditions()]
        assert is_refused == (not self.can_be_taken())
        if is_refused:
            assert self.controller.statistics().paused
        else:
            self.take_edits()

    @rule(name=names, value=st.sampled_from([0.05, 20.0, 47.0, 52.0, 53.5, 5000.0]))
    def another_tool_edits(self, name, value):
        self.edits[name] = self.fresh(value)
        self.save(self.held() | {name: self.edits[name], "notes": self.notes})

    @precondition(lambda self: not self.edits)
    @rule(name=st.none() | names, pull=pulls)
    def another_tool_saves_a_copy_from_before_our_last_write(self, name, pull):
        self.adopt(force=False)
        copy = self.held()
        self.tune(24, pull)
        self.write()
        self.edits = {name: self.fresh(51.0)} if name else {}
        self.save(copy | self.edits | {"notes": self.notes})

    @rule(share=st.floats(0, 1), stays_open=st.booleans())
    def another_tool_is_half_way_through_a_save(self, share, stays_open):
        """If it has the file closed, it has not got as far as the last entry."""
        text, before = self.file.read_text(), self.controller.estimates()
        cut = round(share * (len(text) if stays_open else text.index("y: ") + 4))
        with self.file.open("w") as theirs:
            theirs.write(text[:cut])
            theirs.flush() if stays_open else theirs.close()
            inode = os.stat(self.file).st_ino
            with contextlib.suppress(AdeptError):
                assert self.controller.write_calibration().written == ()
            with contextlib.suppress(AdeptError):
                assert self.controller.adopt() == ()
            assert (os.stat(self.file).st_ino, self.controller.estimates()) == (inode, before)
        self.file.write_text(text)

    @invariant()
    def the_limits_hold_and_no_edit_is_lost(self):
        self.assert_within_limits(self.controller.safe_values())
        held = self.held()
        assert {name: held[name] for name in self.edits} == self.edits
        assert list(held) == [*NAMES, "notes"]


@pytest.mark.long(except_for=["10"])
@pytest.mark.parametrize("examples", [10, 30])
def test_every_setting_lies_within_the_labs_limits_and_no_edit_of_theirs_is_lost(impatient, examples):
    SharedChip.TestCase.settings = settings(
        max_examples=examples, stateful_step_count=30, phases=[Phase.generate]
    )
    SharedChip.TestCase().runTest()
