import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from adept_actors import check_optimizer
from adept_actors._codec import pack, unpack
from adept_actors.optimizers._parabolic import Parabolic

# Near a power of two, the number of bytes changes.
INTEGERS = st.integers() | st.builds(
    lambda sign, power, offset: sign * 2**power + offset,
    st.sampled_from([-1, 1]),
    st.integers(0, 3000),
    st.integers(-2, 2),
)
STATES = st.recursive(
    INTEGERS | st.none() | st.booleans() | st.floats(allow_nan=False) | st.text() | st.binary(),
    lambda inner: st.lists(inner) | st.dictionaries(INTEGERS | st.text(), inner),
)


class KeepsRng:
    """Jitters another optimizer's probes. The state of numpy's generator holds integers of 128 bits."""

    def __init__(self, problem):
        self.inner, self.rng = Parabolic(problem), np.random.default_rng(problem.seed)
        self.tell, self.estimate = self.inner.tell, self.inner.estimate

    @property
    def turn_windows(self):
        return self.inner.turn_windows

    def ask(self, setting_id, step):
        return np.add(self.inner.ask(setting_id, step), self.rng.normal(0, 1e-3))

    def state(self):
        return {"rng": self.rng.bit_generator.state, "inner": self.inner.state()}

    def restore(self, state):
        self.rng.bit_generator.state = state["rng"]
        self.inner.restore(state["inner"])


@given(STATES)
@example([2**64 - 1, 2**64, -(2**63), -(2**63) - 1, 2**127, -(2**127), {2**128: -(2**71) - 1}])
def test_a_state_comes_back_exactly_with_integers_of_any_size(state):
    assert repr(unpack(pack(state))) == repr(state)


def test_only_integers_beyond_64_bits_use_the_extension():
    assert pack(2**64 - 1) == b"\xcf" + 8 * b"\xff"
    assert pack(2**64) == b"\xc7\x09\x02\x01" + bytes(8)


@pytest.mark.parametrize("value", [{1}, 1j, np.array(["a"]), object()])
def test_what_is_not_plain_is_refused(value):
    with pytest.raises(TypeError, match="cannot be saved"):
        pack({"kept": value})


def test_an_optimizer_that_keeps_its_generator_conforms_and_resumes(adept):
    check_optimizer(KeepsRng)
    own = ("--optimizer", f"{__name__}:KeepsRng", "--json")
    run = ("run", "chain9", "--sampler", "statistical", *own)
    assert adept(*run, "--windows", 31, "--out", "parts").status == 0
    resumed, whole = adept("resume", "parts", "--windows", 60, *own), adept(*run, "--windows", 60)
    assert resumed.json["estimates"] == whole.json["estimates"]
