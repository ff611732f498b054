"""`hamadapt pilot`."""

from __future__ import annotations

import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import asdict
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.live import Live
from rich.text import Text

from .._support.errors import HamadaptError
from .._vehicle import load_vehicle
from ..trajectories._route import ACCELERATION, JERK
from ._flights import ModelOption, VehicleOption
from ._output import JsonFlag, SeedOption, print_json, print_table

if TYPE_CHECKING:
    from ..autopilot import Outcome, Pilot, Telemetry
    from ..trajectories import Trajectory

_DURATION = 30.0  # s
_REFRESH = 0.2  # s
_PLAIN_PERIOD = 2.0  # s of flight between lines, where there is no terminal


class _Display:
    """It writes from its own thread, so that a stalled terminal cannot stall the flight."""

    def __init__(self) -> None:
        self._notes: SimpleQueue[str | None] = SimpleQueue()
        self._console = Console(stderr=True)
        self._line, self._next = "", 0.0

    def say(self, text: str) -> None:
        self._notes.put(text)

    def show(self, step: Telemetry) -> None:
        if step.time < self._next:
            return
        self._line = (
            f"{step.time:6.1f} s  error {1e3 * step.error:4.0f} mm  throttle {step.throttle:3.0%}  "
            f"link {step.rate:3.0f} Hz, {1e3 * step.age:2.0f} ms, {step.loss:.1%} lost  {step.status}"
        )
        self._next = step.time + (_REFRESH if self._console.is_terminal else _PLAIN_PERIOD)
        if not self._console.is_terminal:
            self.say(self._line)

    def _write(self) -> None:
        live = Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        with suppress(OSError), live:
            while True:
                with suppress(Empty):
                    if (text := self._notes.get(timeout=_REFRESH)) is None:
                        return
                    self._console.print(Text(text), soft_wrap=True)
                live.update(Text(self._line), refresh=True)

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._write, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._notes.put(None)
            thread.join()


def _print_check(found: dict[str, object]) -> None:
    header = ["autopilot", "system", "mode", "armed", "rate (Hz)", "age (s)", "share lost"]
    values = [found[key] for key in ("autopilot", "system", "mode", "armed", "rate", "age", "loss")]
    cells = [f"{value:.3g}" if isinstance(value, float) else value for value in values]
    print_table("ready" if found["ready"] else "not ready", header, [cells])


def _set_parameters(pilot: Pilot, backup: Path | None, display: _Display) -> None:
    backup = backup or Path(f"parameters-{pilot._parameters.vehicle}.toml")
    try:
        pilot.set_parameters(backup)
    finally:
        if backup.exists():
            display.say(f"--restore-parameters {backup} puts the old values back")


def _fly(pilot: Pilot, display: _Display, trajectory: Trajectory, duration: float, **options: Any) -> Outcome:
    try:
        pilot.fly(trajectory, duration, on_step=display.show, **options)
    except (Exception, KeyboardInterrupt) as error:
        outcome = pilot.outcome
        if outcome is None or outcome.cause == "refused":
            raise
        if outcome.finished:
            outcome.cause, outcome.reason = "interrupted", f"the landing goes on alone: {error!r}"
        elif outcome.cause == "exception":
            display.say("".join(traceback.format_exception(error)).rstrip())
    assert pilot.outcome is not None
    display.say(pilot.outcome.ending)
    return pilot.outcome


def _print_outcome(outcome: Outcome) -> None:
    header = ["ended", "flown (s)", "RMS error (mm)", "worst (mm)", "rate (Hz)", "age (ms)", "lost", "resets"]
    figures = (1e3 * outcome.rms_error, 1e3 * outcome.max_error, outcome.rate, 1e3 * outcome.age)
    cells = [outcome.cause, f"{outcome.duration:.1f}", *(f"{figure:.0f}" for figure in figures)]
    print_table("flight", header, [[*cells, f"{outcome.loss:.1%}", outcome.resets]])


def command(
    connect: Annotated[
        str,
        typer.Option(
            help="udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or a serial port; or stand-in:px4 or "
            "stand-in:ardupilot, to rehearse (or a version, as in stand-in:ardupilot-4.3)."
        ),
    ],
    vehicle: VehicleOption,
    model: ModelOption = None,
    trajectory: Annotated[
        str | None,
        typer.Option(
            help="hover, figure-eight, wander, spiral, diamond, a CSV file of waypoints or FILE.py:FUNCTION. "
            "Without one, it makes the pre-flight report, and nothing moves."
        ),
    ] = None,
    log: Annotated[Path | None, typer.Option(help="A new .csv file for the flight's log.")] = None,
    duration: Annotated[
        float | None, typer.Option(help=f"Of the trajectory, in s; by default its own, or {_DURATION:g}.")
    ] = None,
    output: Annotated[str, typer.Option(help="attitude or rates: what the autopilot is given.")] = "attitude",
    law: Annotated[str | None, typer.Option(help="composite, observer or none.")] = None,
    gains: Annotated[str | None, typer.Option(help="robust, precise or a gains file.")] = None,
    take_off: Annotated[
        float | None, typer.Option(metavar="HEIGHT", help="ARM THE MOTORS, and climb this many metres first.")
    ] = None,
    land: Annotated[bool, typer.Option("--land", help="Land after a flight that finished.")] = False,
    set_parameters: Annotated[
        bool,
        typer.Option(
            "--set-parameters",
            help="Set the parameters that it would refuse, after saving the old values. They stay set.",
        ),
    ] = False,
    max_error: Annotated[float, typer.Option(help="Hand back this many metres off the path.")] = 1.0,
    timeout: Annotated[float, typer.Option(help="Hand back when the state is this old, in s.")] = 0.25,
    rate: Annotated[float, typer.Option(help="Steps a second, from 30 to 250.")] = 100.0,
    accelerometer: Annotated[
        bool, typer.Option("--accelerometer", help="Use and log the autopilot's accelerometer.")
    ] = False,
    baud: Annotated[int, typer.Option(help="A serial port's.")] = 921_600,
    system: Annotated[int | None, typer.Option(help="The vehicle's id, on a link with several.")] = None,
    wait: Annotated[float, typer.Option(help="For the first heartbeat, in s.")] = 30.0,
    seed: SeedOption = 0,
    json: JsonFlag = False,
    restore_parameters: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Put back the old values that are in FILE. With --set-parameters, save them there.",
        ),
    ] = None,
    source_system: Annotated[
        int | None,
        typer.Option(metavar="ID", help="Our own MAVLink id; by default the one that ArduPilot watches."),
    ] = None,
    signing_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With the passphrase or key of MAVLink 2 signing.")
    ] = None,
    allow_drift: Annotated[
        bool,
        typer.Option("--allow-drift", help="Fly even if the vehicle would drift without this program."),
    ] = False,
    frame: Annotated[
        str,
        typer.Option(
            help="start: the path starts at the vehicle. heading: it is also turned by its heading. "
            "local: it is in the autopilot's local frame, as east, north and up."
        ),
    ] = "start",
    speed: Annotated[
        float | None, typer.Option(metavar="M_PER_S", help="Fly through the waypoints at this speed.")
    ] = None,
    max_acceleration: Annotated[float, typer.Option(help="With --speed, in m/s².")] = ACCELERATION,
    max_jerk: Annotated[float, typer.Option(help="With --speed, in m/s³.")] = JERK,
) -> None:
    """Fly a PX4 or ArduPilot multirotor over MAVLink. The exit status is 1 if the flight ended early."""
    from ..autopilot import Pilot
    from ..autopilot._choice import chosen

    if trajectory is None and (take_off is not None or land or log or speed is not None or frame != "start"):
        raise HamadaptError("--take-off, --land, --log, --speed and --frame need a --trajectory")
    restoring = None if set_parameters else restore_parameters
    if restoring and trajectory:
        raise HamadaptError("--restore-parameters undoes what a flight needs, so it takes no --trajectory")
    pace = {"speed": speed, "frame": frame, "max_acceleration": max_acceleration, "max_jerk": max_jerk}
    body, display = load_vehicle(vehicle), _Display()
    with redirect_stdout(sys.stderr), display.running():  # The user's function and pymavlink may print.
        path, own = chosen(trajectory, body.above_autopilot(), seed, **pace) if trajectory else (None, None)
        display.say(f"waiting for an autopilot on {connect}")
        with Pilot(
            connect,
            body,
            model,
            output=output,
            law=law,
            gains=gains,
            rate=rate,
            accelerometer=accelerometer,
            baud=baud,
            system=system,
            timeout=timeout,
            wait=wait,
            say=display.say,
            source_system=source_system,
            signing_key=signing_key,
            allow_drift=allow_drift,
        ) as pilot:
            display.say(f"found {pilot.autopilot}")
            if set_parameters:
                _set_parameters(pilot, restore_parameters, display)
            if restoring:
                restored = pilot.restore_parameters(restoring)
                display.say("the parameters are as they were")
            elif path is None:
                found = pilot.check()
            else:
                seconds = (own or _DURATION) if duration is None else duration
                options = {"log": log, "take_off": take_off, "land": land, "max_error": max_error}
                outcome = _fly(pilot, display, path, seconds, frame=frame, **options)
    if restoring:
        return print_json({"restored": restored}) if json else None
    if path is None:
        (print_json if json else _print_check)(found)
        if pilot._preflight and not found["ready"]:
            raise HamadaptError(pilot._preflight.refusal)
        return None
    if json:
        print_json(asdict(outcome) | {"preflight": pilot.preflight})
    else:
        _print_outcome(outcome)
    if not outcome.finished:
        raise typer.Exit(1)
