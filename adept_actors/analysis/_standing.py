"""Where a run stands, and whether tuning helps. The terminal and the page take their words from here."""

import math
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

from adept_actors._alarms import NOTICES
from adept_actors._units import percent
from adept_actors.analysis._decoding import logical_of_run
from adept_actors.store import Stored

# In standard errors. A page is looked at again and again, so two of them are no proof.
_PROBABLY, _SURELY = 2.0, 4.0
_LEAST_COVERED = 0.1  # of a measured trace

_EXPLANATIONS = {
    "harm": "tuning made things worse, and went back",
    "out of step": "the results do not follow the settings, so tuning is held",
    "paused": "nothing is probed, and the estimates are held",
}


class Standing(NamedTuple):
    state: str
    """harm, out of step, stopped, finished, paused or tuning: the first that is true."""
    headline: str
    """All of these that are true, with any faults, and how to carry on."""
    faults: list[str]
    """The kinds of the conditions that are more than notices."""
    summary: dict[str, Any]
    """What `adept run --json` prints, with the `verdict` and the `conditions`."""
    loses: bool
    """The verdict is against tuning."""


class Difference(NamedTuple):
    """Between a rate under tuning and the rate that it is compared with."""

    tuned: float
    untuned: float
    standard_error: float

    @property
    def sigmas(self) -> float:
        """Above zero where tuning helps."""
        return (self.untuned - self.tuned) / self.standard_error

    def in_words(self) -> str:
        size, direction = abs(self.untuned - self.tuned), "lower" if self.sigmas > 0 else "higher"
        if self.untuned < self.standard_error:  # a share of next to nothing would say nothing
            return f"{size:.2g} ± {self.standard_error:.2g} {direction}"
        error = self.standard_error / self.untuned
        share = size / self.untuned
        # No more digits than three of the difference, however small its error is.
        step = max(error, share / 1000)
        digits = max(0, -math.floor(math.log10(100 * step)))
        return f"{share:.{digits}%} ± {max(error, 10.0 ** -(digits + 2)):.{digits}%} {direction}"


def standing_of(stored: Stored) -> Standing:
    summary = {**stored.summary(), "logical": logical_of_run(stored)}
    summary["verdict"], sigmas = _verdict(stored, summary)
    kinds, progress = [condition["kind"] for condition in summary["conditions"]], stored.state()
    holds = {
        "harm": "harm" in kinds,
        "out of step": summary["out_of_step"],
        progress: progress != "running",
        "paused": stored.record.paused,
    }
    states = [state for state, is_true in holds.items() if is_true] or ["tuning"]
    faults = [kind for kind in kinds if kind not in NOTICES]
    words = [f"{state} ({_EXPLANATIONS[state]})" if state in _EXPLANATIONS else state for state in states]
    headline = "; ".join(words)
    if sigmas <= -_PROBABLY and "harm" not in kinds:
        headline += f", but tuning {'clearly' if sigmas <= -_SURELY else 'probably'} harms"
    if others := [kind for kind in faults if kind not in ("harm", "out-of-step")]:
        headline += f", with {'faults' if others[1:] else 'a fault'}: {', '.join(others)}"
    if progress == "stopped":
        command = f"adept resume {shlex.quote(str(stored.path))}"
        headline += (
            f". Carry on with: {command if summary['simulated'] else 'resume=True, or adept serve --resume'}"
        )
    return Standing(states[0], headline, faults, summary, sigmas <= -_PROBABLY)


def sliver_of_trace(covered: float | None, windows: int) -> str | None:
    """What stands in place of a verdict, if these windows have covered too little of a measured trace."""
    if covered is None or covered >= _LEAST_COVERED:
        return None
    advice = f" All of it takes about {math.ceil(windows / covered):,} windows." if covered else ""
    return f"No verdict: the run has covered only {percent(covered)} of the measured trace.{advice}"


def trace_in_words(summary: Mapping[str, Any]) -> str | None:
    if summary["trace_covered"] is None:
        return None
    after = summary["after_trace"]
    held = f", and its last values held for the last {percent(after)} of the run" if after >= 0.01 else ""
    return f"{percent(summary['trace_covered'])} of it was covered{held}"


def _verdict(stored: Stored, summary: Mapping[str, Any]) -> tuple[str, float]:
    """The sentence, and by how many standard errors tuning helps."""
    if summary["out_of_step"]:
        return "No verdict: nobody knows which values each window ran while the run is out of step.", 0
    if refusal := sliver_of_trace(summary["trace_covered"], summary["windows"]):
        return refusal, 0
    zeta, logical = _differences(stored, summary)
    if zeta is None:
        return "No verdict yet: no windows have been compared with the reference.", 0
    # The logical error is what counts, wherever it is known well enough.
    sigmas = logical.sigmas if logical and abs(logical.sigmas) >= _PROBABLY else zeta.sigmas
    finding = f"{'clearly' if abs(sigmas) >= _SURELY else 'probably'} {'helps' if sigmas > 0 else 'harms'}"
    lead = "In this simulation, tuning" if summary["simulated"] else "Tuning"
    if sigmas > -_PROBABLY and any(condition["kind"] == "harm" for condition in summary["conditions"]):
        lead += " harms of late, and has gone back. Over the whole run, it"
    sentence = (
        f"{lead} {finding if abs(sigmas) >= _PROBABLY else 'makes no clear difference'}: "
        f"ζ is {zeta.in_words()} than {'at the reference values' if summary['gain'] else 'with no tuning'}, "
        f"and the logical error is {logical.in_words() if logical else 'not measured'}."
    )
    if summary["simulated"]:
        sentence += " The error bars hold this run's scatter and shot noise only: another drift would differ."
    return sentence, sigmas


def _differences(stored: Stored, summary: Mapping[str, Any]) -> tuple[Difference | None, Difference | None]:
    """In ζ and in the logical error: against the reference windows, or else against a simulation's frozen chip."""
    zeta = logical = None
    if summary["zeta_frozen"] is not None:
        tuned, samples = summary["zeta_tuned"], stored.history.totals["samples"]
        # An error fires two detectors, which doubles the variance of the count.
        zeta = Difference(tuned, summary["zeta_frozen"], math.sqrt(2 * tuned * samples + 1) / samples)
        if summary["logical"]:
            cases = [summary["logical"][name] for name in ("tuned", "frozen")]
            error = math.hypot(*(case["high"] - case["low"] for case in cases)) / 4  # of two 95% intervals
            logical = Difference(cases[0]["per_round"], cases[1]["per_round"], error) if error else None
    if gain := summary["gain"]:
        zeta = Difference(gain["tuned"], gain["reference"], gain["standard_error"])
        if gain["logical_tuned"] is not None:
            logical = Difference(
                gain["logical_tuned"], gain["logical_reference"], gain["logical_standard_error"]
            )
    return zeta, logical
