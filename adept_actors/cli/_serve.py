"""`adept serve`, and the commands that connect to it."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from adept_actors._text import counted, listing
from adept_actors._tokens import token_file
from adept_actors.cli import _common, _flags
from adept_actors.cli._common import PATH, POSITIVE, say
from adept_actors.errors import AdeptError, InputError

if TYPE_CHECKING:
    import ssl

    from adept_actors.cluster import Pool
    from adept_actors.wire import Access, BlockingRemoteController

DEFAULT_ADDRESS = "127.0.0.1:7463"

# The arguments of each, and what is said once it is done.
_ACTIONS = {
    "pause": ((), "Paused. The settings hold the estimates, without probes."),
    "resume": ((), "Tuning goes on."),
    "freeze": (("GLOB",), "Froze {0}."),
    "unfreeze": (("GLOB",), "Unfroze {0}."),
    "set": (("NAME", "VALUE"), "Set {0} to {1}."),
    "adopt": (("[FILE]",), ""),
    "roll-back": (("[SETTING or TIME]",), "Rolled back, and paused. Carry on with: adept control resume"),
}

client_flags = _common.together(
    click.option("--connect", "address", default=DEFAULT_ADDRESS, metavar="ADDRESS", help="Of adept serve."),
    _common.token_option,
    click.option("--tls-ca", type=PATH, metavar="FILE", help="The certificate to trust."),
)


@click.command()
@_flags.topology_flags
@_flags.controller_flags
@_common.seed_option
@click.option("--listen", default=DEFAULT_ADDRESS, metavar="ADDRESS", help="HOST:PORT or unix:PATH.")
@_common.token_option
@click.option("--tls-cert", type=PATH, metavar="FILE", help="The server's certificate, in PEM.")
@click.option(
    "--tls-key", type=PATH, metavar="FILE", help="Its private key, if that is in a file of its own."
)
@click.option("--paused", is_flag=True, help="Only watch, until a client calls resume.")
@click.option(
    "--wait/--no-wait",
    default=True,
    help="With --no-wait, no call waits for a grouping to compute, and the run cannot be repeated exactly.",
)
@click.option("--discover", is_flag=True, help="Find every footprint by sweeping first.")
@click.option("--out", type=PATH, metavar="DIR", help="Keep a run folder.")
@click.option("--resume", is_flag=True, help="Carry on the run in --out, if it holds one.")
@_flags.disk_option
@_flags.pool_flags
@click.option(
    "--error-model-shots",
    type=click.IntRange(1, 2**53),
    metavar="N",
    help="Keep an error model of the last N.",
)
@click.option(
    "--decoder",
    metavar="NAME",
    help="A sinter decoder's name, or MODULE:NAME. Default: pymatching, if it suits.",
)
@_common.json_option
def serve(listen: str, as_json: bool, **flags: Any) -> None:
    """Offer the controller on a socket, until stopped."""
    import trio

    from adept_actors.cluster import open_pool
    from adept_actors.wire import Access, parse_address

    access = Access(
        parse_address(listen),
        _common.token_in(flags["token_file"]),
        _tls(flags["tls_cert"], flags["tls_key"]),
    )
    with _common.printed_log(), contextlib.ExitStack() as stack:
        # Dask cannot be closed after a KeyboardInterrupt in the middle of one of its calls.
        with _common.stop_on_signal() as stop:
            pool = stack.enter_context(open_pool(flags["workers"], flags["cluster"], stop))
        if stop():
            raise click.Abort
        trio.run(_serve, flags, access, pool, as_json)


async def _serve(flags: dict[str, Any], access: "Access", pool: "Pool", as_json: bool) -> None:
    import dataclasses
    import signal

    import trio

    from adept_actors.actors import single_error
    from adept_actors.api import Controller, ControllerCore
    from adept_actors.cli._summary import describe_gain, describe_guard
    from adept_actors.cluster import in_regions
    from adept_actors.experiments import Options
    from adept_actors.wire import Server, guarded, listening

    if flags["resume"] and not flags["out"]:
        raise InputError("--resume needs --out.")
    options = {
        name: flags[name]
        for name in ("discover", "resume", "disk_mb", "error_model_shots", "start_from", "wait", "decoder")
    }
    given = Options.among(flags)
    options, chip = options | given.controller(), given.chip(flags["topology"])
    with (
        single_error(),
        trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals,
        contextlib.ExitStack() as stack,
    ):
        async with (
            listening(access.address) as (listener, address),
            (core := ControllerCore(chip, in_regions(pool, chip), **options, folder=flags["out"])).running(),
            trio.open_nursery() as nursery,
        ):
            controller = Controller(core)
            if flags["paused"]:
                await controller.pause()
            access = stack.enter_context(guarded(access, address))
            if access.token_is_private:
                say(
                    f"A client's user cannot be told here, so it needs the token in {token_file(address.port)}.",
                    err=True,
                )
            nursery.start_soon(Server(controller, access).run, listener)
            if as_json:
                _common.print_json({"address": str(address)})
            else:
                say(f"Serving {chip.name} on {address}. Ctrl-C stops.")
            await anext(signals)
            nursery.cancel_scope.cancel()
    gain, now = controller.gain(), controller.statistics()
    if now.windows and not as_json:
        lines = describe_gain(dataclasses.asdict(gain) if gain else None)
        lines += describe_guard(not core.scheduler.tuning.watch.holds.has_logical, now.out_of_step)
        say("\n".join([f"{chip.name}: {now.windows:,} windows", *lines]))


@click.command()
@_flags.topology_flags
@client_flags
@_flags.world_flags
@click.option("--windows", type=click.IntRange(1, 2**53), default=1000, metavar="N")
@_common.seed_option
@_common.json_option
def simulate(address: str, windows: int, as_json: bool, **flags: Any) -> None:
    """Play the hardware for a running adept serve."""
    import numpy as np

    from adept_actors.cli._progress import progress
    from adept_actors.cli._summary import describe_rates, describe_trace
    from adept_actors.experiments import Options
    from adept_actors.simulation import ComputerCore
    from adept_actors.store import trace_coverage

    chip = (options := Options.among(flags)).chip(flags["topology"])
    computer = ComputerCore(chip, options.on(chip).world(), flags["seed"])
    totals = np.zeros(4)
    with (
        _connect(address, flags) as client,
        _common.stop_on_signal() as stop,
        progress("window", windows) as advance,
    ):
        if (client.checks, client.parameters) != (chip.checks, tuple(chip.index)):
            raise InputError(f"{address}: the server has other checks or parameters than {chip.name}.")
        while not computer.windows or (computer.windows < windows and not stop()):
            size, circuit = computer.batch_until(windows), computer.next_circuit
            for setting in client.next_settings(size, circuit=circuit):
                sample = computer.run(setting.values, setting.rounds, circuit)
                client.submit(setting.id, counts=sample.counts, rounds=sample.samples)
                totals += sample.totals()
                advance(computer.windows, str)
        estimates = client.estimates()
    mean, floor, frozen = (totals[1:] / totals[0]).tolist()
    summary = {
        "simulated": True,
        "sampler": flags["sampler"],
        "windows": computer.windows,
        "rounds": computer.rounds,
        "zeta_mean": mean,
        "zeta_floor": floor,
        "zeta_frozen": frozen,
        "excess": mean / floor - 1,
        "estimates": estimates,
        **trace_coverage(computer.wall_s, computer.optima.trace_s),
    }
    if as_json:
        _common.print_json(summary)
    else:
        say(f"{chip.name}, simulated with the {flags['sampler']} sampler: {computer.windows:,} windows")
        say("\n".join(describe_trace(summary) + describe_rates(summary)))


@click.command()
@client_flags
@click.option(
    "--timeout", type=POSITIVE, default=60, metavar="S", help="Give up if no result comes for so long."
)
@_common.json_option
def wiring(address: str, timeout: float, as_json: bool, **flags: Any) -> None:
    """Check the wiring of the chip that a running adept serve controls.

    The lab's own loop must be running the settings. The exit status is 1 if something is wrong.
    """
    import dataclasses
    import time

    from adept_actors.cli._summary import describe_wiring

    with _connect(address, flags) as client:
        client.check_wiring()
        windows, deadline = -1, 0.0
        while (found := client.wiring()) is None:
            if windows != (windows := client.statistics().windows):
                deadline = time.monotonic() + timeout
            elif time.monotonic() > deadline:
                raise AdeptError(
                    f"{address}: no result has come for {timeout:g} s. Is the lab's loop running?"
                )
            time.sleep(0.05)
    if as_json:
        _common.print_json(dataclasses.asdict(found))
    else:
        say(describe_wiring(found))
    if found.delay != 0 or found.miswired:
        raise SystemExit(1)


@click.command(context_settings={"ignore_unknown_options": True})  # a value may be negative
@click.argument("action", type=click.Choice(tuple(_ACTIONS)), metavar="ACTION")
@click.argument("arguments", nargs=-1, metavar="[ARGUMENT]...")
@click.option("--force", is_flag=True, help="With adopt: take a value that lies over ten ranges away.")
@click.option("--dry-run", is_flag=True, help="With adopt: only show what would change.")
@client_flags
def control(
    action: str, arguments: tuple[str, ...], address: str, force: bool, dry_run: bool, **flags: Any
) -> None:
    """Pause, freeze, adopt or roll back a running adept serve.

    ACTION is pause, resume, freeze GLOB, unfreeze GLOB, set NAME VALUE, adopt [FILE] or roll-back [SETTING or TIME].
    """
    from adept_actors._checked import checked_time

    words, done = _ACTIONS[action]
    if not sum("[" not in word for word in words) <= len(arguments) <= len(words):
        raise InputError(f"write it as: adept control {' '.join([action, *words])}")
    if (force or dry_run) and action != "adopt":
        raise InputError("--force and --dry-run go with adopt.")
    given: list[Any] = list(arguments)
    if action == "set":
        given[1] = click.FLOAT.convert(given[1], None, None)
    elif action == "roll-back" and given:
        number = given[0].replace(",", "")
        given = [int(number) if number.isdecimal() else checked_time(given[0])]
    with _connect(address, flags) as client:
        if action == "adopt":
            _adopt(client, given[0] if given else None, force=force, dry_run=dry_run)
            return
        getattr(client, {"set": "set_value"}.get(action, action.replace("-", "_")))(*given)
    say(done.format(*arguments))


def _connect(address: str, flags: dict[str, Any]) -> "BlockingRemoteController":
    from adept_actors.wire import connect

    return connect(address, token=_common.token_in(flags["token_file"]), tls_ca=flags["tls_ca"])


def _adopt(client: "BlockingRemoteController", file: str | None, *, force: bool, dry_run: bool) -> None:
    from adept_actors.wire import preview_adoption

    changes, remarks = preview_adoption(client, file, force=force)
    if dry_run:
        done = f"Would adopt {counted(len(changes), 'value')}."
    else:
        done = (
            f"Adopted the lab's new values: {listing(client.adopt(file, force=force)) or 'none had changed'}."
        )
    say("\n".join([*changes, *(f"Note: {remark}." for remark in remarks), done]))


def _tls(certificate: Path | None, key: Path | None) -> "ssl.SSLContext | None":
    import ssl

    if certificate is None:
        if key is not None:
            raise InputError("--tls-key needs --tls-cert.")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key)
    except OSError as error:
        files = f"{certificate}, {key}" if key else certificate
        raise InputError(f"{files}: cannot be used as a certificate and its key: {error.strerror}.") from None
    return context


COMMANDS = (serve, control, simulate, wiring)
