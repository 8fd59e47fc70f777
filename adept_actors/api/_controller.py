"""The controller, as trio and asyncio see it."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Any

import sniffio

from adept_actors._choices import USUAL_WINDOW_ROUNDS
from adept_actors.api._calls import WAITING, Awaited, Job, LocalCalls, T, hands_out_settings, offer
from adept_actors.api._core import ControllerCore
from adept_actors.api._held_values import HeldValues
from adept_actors.api._threaded import ThreadedRunner
from adept_actors.optimizers import DEFAULT_OPTIMIZER, Factory
from adept_actors.topology import Topology


class Controller(LocalCalls, Awaited):
    """Hands out settings and takes their results. Made by `open_controller`.

    Await the calls that are marked `async`. If one is cancelled, it takes effect completely or not at all.
    The other calls only read, and answer at once.
    """


class _AsyncioController(Controller):
    def __init__(self, core: ControllerCore) -> None:
        super().__init__(core)
        self._runner, self._held, self._asking = ThreadedRunner(core), HeldValues(core), asyncio.Lock()


def _under_trio(call: Callable[..., Job[T]]) -> Any:
    async def method(self: Controller, /, *arguments: Any, **keywords: Any) -> T:
        return await call(self, *arguments, **keywords)()

    return method


def _under_asyncio(call: Callable[..., Job[T]]) -> Any:
    async def method(self: _AsyncioController, /, *arguments: Any, **keywords: Any) -> T:
        return await self._runner.call_from_asyncio(call(self, *arguments, **keywords))

    async def handing_out(self: _AsyncioController, /, *arguments: Any, **keywords: Any) -> T:
        async with self._asking:
            job = self._held.job(call, self, *arguments, **keywords)
            return self._held.confirm(await self._runner.call_from_asyncio(job))

    return handing_out if hands_out_settings(call) else method


offer(Controller, WAITING, _under_trio)
offer(_AsyncioController, WAITING, _under_asyncio)


@contextlib.asynccontextmanager
async def open_controller(
    topology: Topology,
    *,
    optimizer: str | Factory = DEFAULT_OPTIMIZER,
    window_rounds: int = USUAL_WINDOW_ROUNDS,
    seed: int = 0,
    optimizer_options: Mapping[str, Any] | None = None,
    discover: bool = False,
    folder: str | os.PathLike[str] | None = None,
    resume: bool = False,
    disk_mb: float | None = None,
    error_model_shots: int | None = None,
    reference_every: int | None = None,
    start_from: str | os.PathLike[str] | None = None,
    wait: bool = True,
    decoder: str | None = None,
) -> AsyncIterator[Controller]:
    """Gives a `Controller` for the length of an `async with` block, under trio or asyncio.

    Args:
        topology: The chip to tune, from `load_topology`.
        optimizer: "adaptive", "parabolic", "nelder-mead", "spsa", or a callable that makes an `Optimizer` from a
            `Problem`.
        window_rounds: How many rounds each setting asks to be run for.
        seed: Fixes every random choice of the controller.
        optimizer_options: Keyword arguments for the optimizer. "adaptive" takes `probe_budget`, the share by which
            probes may raise ζ on average before tuning has gained anything (0.01), and `max_probe_excess`, a cap on
            that share in each window. "parabolic" takes `probe_fraction` and `zeta0`. "spsa" takes
            `probe_budget` (0.03), and `gain`, the share of a Newton step that follows each pair of windows.
        discover: Whether to measure the footprints by a sweep before tuning starts.
        folder: The run folder to keep. With None, nothing is stored.
        resume: Whether to carry on the run in `folder`, if it holds one. Without this, such a folder is refused.
        disk_mb: The most that the run folder should take, in megabytes. Old history is merged to fit.
            By default 100, or more if a large chip needs it. A resumed run keeps its budget.
        error_model_shots: Keeps an estimate for `error_model()`, from about this many of the latest shots.
        reference_every: Runs the starting values in at least one window of this many, for a more precise `gain()`.
        start_from: The folder of an earlier run. This run starts from what that one learned, matched by name.
        wait: With False, no call waits for a grouping to compute: one that is not ready keeps its last estimates,
            without probes. The run then depends on timing, and cannot be repeated exactly.
        decoder: What decodes the shots that come with observables: "pymatching", the name of one of sinter's decoders,
            or "MODULE:NAME". One that you name must suit the circuit. With None, PyMatching is used if it does.

    Raises:
        InputError: An argument is wrong, or the folder is in use or holds another run.
    """
    options = dict(locals())
    core = ControllerCore(options.pop("topology"), **options)
    if sniffio.current_async_library() == "trio":
        async with core.running():
            yield Controller(core)
    else:
        controller = _AsyncioController(core)
        try:
            yield controller
        finally:
            # Blocks the loop for a moment. An await here could be cancelled, and leave the thread behind.
            controller._runner.close()
