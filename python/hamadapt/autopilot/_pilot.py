"""The class beneath `hamadapt pilot`."""

import gc
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property, partial

import numpy as np

from .._controller import Controller
from .._gains import GainsLike
from .._model import Model, for_vehicle
from .._support.errors import HamadaptError, HamadaptWarning
from .._support.types import PathLike
from .._vehicle import Vehicle, as_vehicle
from ..trajectories._shapes import Trajectory
from . import _conduct as conduct
from ._agility import tuned_as, within
from ._course import Course
from ._firmware import LONGEST_HOLD
from ._interrupts import Interrupts
from ._link import Link
from ._log_writer import LogWriter
from ._outcome import Outcome, Stop, Telemetry
from ._parameters import Change, Parameters
from ._preflight import Preflight, report
from ._remote import Remote
from ._signing import read_key
from ._tracking import Hover, SignalReader, Tracker, survey

_RATES = (30.0, 250.0)  # Hz: the least for the controller, and the most that ArduPilot sends
_USUAL_PERIOD = 1.2  # Within this factor, the measured period counts as the one asked for.
# A kill switch or a lost position also brings these on.
_SYMPTOMS = ("error", "tilt", "status", "stale", "mode", "failsafe")
_SETTLING = 1.5  # s for a failsafe to act, if we could not hand back: PX4 keeps a command for up to 1 s


def _require_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and (isinstance(value, bool) or not 0 < value < math.inf):
            raise HamadaptError(f"{name} must be a positive number, not {value!r}")


def _link_to(connect: str | Link, baud: int) -> Link:
    if isinstance(connect, Link):
        return connect
    if str(connect).startswith("stand-in:"):
        from .._stand_in.link import StandIn, StandInLink  # Only a rehearsal loads the simulator.

        return StandInLink(StandIn(connect.partition(":")[2]))
    return Link(connect, baud)


class Pilot:
    """A connection to one PX4 or ArduPilot multirotor, to fly it with our controller. Use it in a `with`.

    Connecting moves nothing and changes no parameter.

    Args:
        connect: udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or a serial port; or, to rehearse without a
            vehicle, stand-in:px4 or stand-in:ardupilot, or a version such as stand-in:ardupilot-4.3.
        vehicle, model, law, gains: As for Controller.
        output: "attitude" or "rates": what the autopilot is given, beside the thrust.
        rate: The states, and so the steps, in a second.
        accelerometer: Give the controller and the log the autopilot's accelerometer too.
        baud: A serial port's.
        system: The vehicle's MAVLink system id, if the link has several.
        timeout: In s. A state that is older, or a longer gap between two, ends a flight.
        wait: In s, for the first heartbeat.
        say: Is told of each stage of a flight. It must not block.
        source_system: Our own MAVLink system id. By default it is 254, until we take the one that ArduPilot's
            failsafe watches.
        signing_key: A file with the passphrase or key of MAVLink 2 signing.
        allow_drift: Fly even if the vehicle would drift, should this program die.

    Attributes:
        outcome: The last flight's, even if that ended in an exception.
    """

    def __init__(
        self,
        connect: str | Link,
        vehicle: Vehicle | PathLike,
        model: Model | PathLike | None = None,
        *,
        output: str = "attitude",
        law: str | None = None,
        gains: GainsLike | None = None,
        rate: float = 100.0,
        accelerometer: bool = False,
        baud: int = 921_600,
        system: int | None = None,
        timeout: float = 0.25,
        wait: float = 30.0,
        say: Callable[[str], object] | None = None,
        source_system: int | None = None,
        signing_key: PathLike | None = None,
        allow_drift: bool = False,
    ) -> None:
        if output not in LONGEST_HOLD:
            raise HamadaptError(f"output must be 'attitude' or 'rates' above an autopilot, not {output!r}")
        if not _RATES[0] <= rate <= _RATES[1]:
            raise HamadaptError(f"rate must be from {_RATES[0]:g} to {_RATES[1]:g} Hz, not {rate!r}")
        _require_positive(baud=baud, timeout=timeout, wait=wait)
        if source_system is not None and (
            isinstance(source_system, bool) or source_system not in range(1, 256)
        ):
            raise HamadaptError(f"source_system must be a whole number from 1 to 255, not {source_system!r}")
        key = None if signing_key is None else read_key(signing_key)
        given = as_vehicle(vehicle)
        self._vehicle = given.above_autopilot()
        self._model = None if model is None else for_vehicle(model, self._vehicle)
        # Without a thrust in the file or a model fitted to one, the hover tells it better than a default.
        stated = given.owns_actuators or "max_thrust" in given.to_dict()["autopilot"]
        self._thrust_known = stated or model not in (None, "physics")
        self._output, self._law, self._gains, self._rate = output, law, gains, rate
        self._accelerometer, self._allow_drift = accelerometer, allow_drift
        self._preflight: Preflight | None = None
        self._say = say or (lambda _text: None)
        with warnings.catch_warnings():  # Any mistake in these shows now, and not in the air.
            warnings.simplefilter("ignore", HamadaptWarning)
            self._controller(Hover(1 / rate, 0.0, 0.5), math.inf)
        self.outcome: Outcome | None = None
        self._watched = False
        link = _link_to(connect, baud)
        try:
            if key:
                link.sign(key)
            self._remote = Remote(link, system, wait, timeout, source_system and int(source_system))
        except BaseException:
            link.close()
            raise

    @property
    def autopilot(self) -> str:
        """Which it is: PX4 or ArduPilot."""
        return self._remote.stack.name

    @property
    def preflight(self) -> dict[str, object] | None:
        """The last pre-flight report, of `check` or `fly`."""
        return asdict(self._preflight) if self._preflight else None

    @cached_property
    def _parameters(self) -> Parameters:
        return Parameters(self._remote, self._output, self._remote.own_id)

    def __enter__(self) -> "Pilot":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Leave the link; but first wait, or Ctrl-C, while ArduPilot would take our leaving for a failure."""
        remote = self._remote
        try:
            remote.release_streams()
            if self._watched and remote.refresh_mode() and conduct.needs_heartbeat(remote):
                self._say(
                    f"staying on the link, or ArduPilot's failsafe would end {remote.mode}; Ctrl-C leaves"
                )
                with suppress(KeyboardInterrupt), Interrupts().caught():
                    remote.until(lambda: not conduct.needs_heartbeat(remote), math.inf)
        finally:
            self._watched = False
            remote.link.close()

    def set_parameters(self, backup: PathLike | None = None) -> dict[str, tuple[float, float]]:
        """Set the parameters that `fly` would refuse. They stay set. Gives the old and new value of each.

        `backup` is a file in which the old values are saved first, for `restore_parameters`.
        """
        return self._changed(self._parameters.set_right(backup))

    def restore_parameters(self, backup: PathLike) -> dict[str, tuple[float, float]]:
        """Put back the values that `set_parameters` saved. Gives the changes, as it does."""
        return self._changed(self._parameters.restore(backup))

    def _changed(self, changes: Iterable[Change]) -> dict[str, tuple[float, float]]:
        changed = {}
        for name, old, new in changes:
            changed[name] = old, new
            self._say(f"set {name} from {old:g} to {new:g}")
        return changed

    def check(self) -> dict[str, object]:
        """Check the parameters, measure the link, and make the pre-flight report. Nothing moves.

        "ready" is false if a flight would be refused because the vehicle would drift without us.
        """
        remote = self._remote
        try:
            preflight = self._prepare(not remote.armed)
        except Stop as stop:
            raise HamadaptError(str(stop)) from None
        return {
            "autopilot": self.autopilot,
            "system": remote.target[0],
            "mode": remote.mode,
            "armed": remote.armed,
            "rate": remote.rate,
            "age": remote.round_trip,
            "loss": remote.loss,
            "ready": self._allow_drift or not preflight.drift,
            "preflight": self.preflight,
        }

    def fly(
        self,
        trajectory: Trajectory,
        duration: float,
        *,
        log: PathLike | None = None,
        take_off: float | None = None,
        land: bool = False,
        max_error: float = 1.0,
        signals: Callable[[], Mapping[str, float]] | None = None,
        on_step: Callable[[Telemetry], object] | None = None,
        frame: str = "start",
    ) -> Outcome:
        """Take over a hovering vehicle, fly from where it is, and hand back to the autopilot's position hold.

        What cannot be flown is refused with a HamadaptError. An exception or Ctrl-C is raised again after the
        hand-back; any other early end is in the Outcome.

        Args:
            trajectory: A function from time to a Reference, with x east, y north and z up. Its position and
                yaw at time 0 are moved to the vehicle's.
            duration: In s of the trajectory. Easing into it and out of it adds 2 s.
            log: A new .csv file.
            take_off: Arm, and climb this many metres first. Nothing else ever arms the vehicle.
            land: Land after a flight that finished.
            max_error: In m. Farther from the reference, we hand back.
            signals: Gives named numbers at each step, for the log and the model. "voltage" is there already.
            on_step: Is called after each step. It must not block.
            frame: "start" moves the trajectory as above. "heading" also turns it about the vertical, as far
                as its yaw is turned. "local" leaves it in the autopilot's local frame, and flies to it.
        """
        _require_positive(take_off=take_off, max_error=max_error)
        course = Course(trajectory, duration, frame)
        reader = SignalReader(signals, self._model.signals if self._model else ())
        remote, outcome, interrupts = self._remote, Outcome(), Interrupts()
        full = float(self._vehicle.command_max[0])
        writer = None if log is None else LogWriter(log, full)
        self.outcome = outcome
        with interrupts.caught():
            try:
                hover = self._start(take_off, course)
                outcome.hover_throttle = hover.throttle
                self._say(f"taking over from a hover at {hover.throttle:.0%} throttle")
                controller = self._controller(hover, self._parameters.agility)
                tracker = Tracker(remote, controller, reader, max_error, full, writer, outcome)
                tracker.run(course, on_step)
                outcome.cause, outcome.reason = "finished", "the trajectory is flown"
            except Stop as stop:
                outcome.cause, outcome.reason = stop.cause, str(stop)
            except KeyboardInterrupt as interrupt:
                outcome.cause, outcome.reason = "interrupted", f"interrupted by {str(interrupt) or 'Ctrl-C'}"
                raise
            except BaseException as error:
                outcome.cause, outcome.reason = "exception", f"{type(error).__name__}: {error}"
                raise
            finally:
                interrupts.ignored = True
                self._end(outcome, writer)
        if outcome.cause == "refused":
            raise HamadaptError(outcome.reason)
        if land and outcome.finished:
            self._say("landing")
            if not conduct.land(remote):
                outcome.cause = "mode" if remote.changed_to else "refused"
                outcome.reason = f"the trajectory is flown, but the vehicle did not land{remote.said()}"
            self._note_ending(outcome, conduct.is_heard(remote))
        return outcome

    def _prepare(self, on_ground: bool) -> Preflight:
        """Say the pre-flight report, and refuse what is wrong, apart from a drift."""
        remote = self._remote
        try:
            self._parameters.read()
            remote.request_streams(self._rate, self._accelerometer)
        except HamadaptError as error:
            raise Stop("refused", str(error)) from None
        faults = self._parameters.faults(self._allow_drift)
        if not faults:
            self._say("the parameters are right; waiting for a position")
        conduct.wait_for_estimate(remote, on_ground and not faults)
        if not faults:
            conduct.require_estimate(remote)
        self._preflight = report(remote, self._parameters)
        self._watched |= (
            bool(self._parameters.watched) and remote.link.codec.srcSystem in self._parameters.watched
        )
        self._say(str(self._preflight))
        if faults:
            lines = "".join(f"  {fault}\n" for fault in faults)
            raise Stop(
                "refused",
                f"{self.autopilot}'s parameters are not safe to fly with:\n{lines}"
                "Set them yourself, or give --set-parameters.",
            )
        return self._preflight

    def _start(self, take_off: float | None, course: Course) -> Hover:
        """Bring the vehicle to a hover in our mode."""
        remote = self._remote
        gc.freeze()  # A full collection can take longer than the timeout.
        remote.texts.clear()
        preflight = self._prepare(take_off is not None)
        if preflight.drift and not self._allow_drift:
            raise Stop("refused", preflight.refusal)
        assert remote.state is not None
        start = remote.state.position + np.array([0, 0, take_off or 0])
        conduct.require_start(remote, take_off, course.dip(start))
        if distance := course.distance(start):
            self._say(f"the trajectory begins {distance:.1f} m away")
        watched = self._parameters.watched
        if watched and remote.own_id is None:
            remote.take_id(watched)
            self._watched = True
        remote.alone_in = range(0) if self._allow_drift else watched
        if take_off is None:
            conduct.take_over(remote)
        else:
            self._say(f"arming, to take off to {take_off:g} m")
            conduct.take_off(remote, take_off)
        return survey(remote)

    def _end(self, outcome: Outcome, writer: LogWriter | None) -> None:
        remote = self._remote
        try:
            conduct.hand_back(remote)
        finally:
            gc.unfreeze()
            if writer:
                writer.close(remote.obeyed_time)
        changed_to = remote.changed_to
        if outcome.cause != "refused":
            conduct.settle(remote, _SETTLING)
        # Its reports come more slowly than its states, so the true cause may show only now.
        if outcome.cause in (*_SYMPTOMS, "disarmed") and remote.health.killed:
            outcome.cause, outcome.reason = "killed", conduct.KILLED
        elif outcome.cause in _SYMPTOMS and remote.health.located is False:
            outcome.cause, outcome.reason = "estimator", conduct.LOST
        elif outcome.cause in ("error", "tilt", "status", "finished") and changed_to:
            outcome.cause = "mode"  # What we saw was the pilot's flying.
            outcome.reason = f"the pilot or a failsafe changed the mode to {changed_to}"
        self._note_ending(outcome, remote.refresh_mode())

    def _note_ending(self, outcome: Outcome, heard: bool) -> None:
        remote = self._remote
        outcome.mode, outcome.armed = remote.mode if heard else None, remote.armed
        outcome.holding = heard and conduct.holds_position(remote)

    def _controller(self, hover: Hover, agility: float) -> Controller:
        vehicle, model = self._vehicle, self._model
        if not self._thrust_known:
            vehicle = vehicle.replace(
                autopilot={"max_thrust": -vehicle.mass * vehicle.gravity[2] / hover.throttle}
            )
            model = model and for_vehicle("physics", vehicle)
        as_asked = 1 / _USUAL_PERIOD < hover.period * self._rate < _USUAL_PERIOD
        dt, delay = 1 / self._rate if as_asked else hover.period, vehicle.delay or hover.delay
        build = partial(Controller, dt=dt, law=self._law, delay=delay, output=self._output)
        gains = build(vehicle, model, gains=self._gains).gains
        if self._gains is None:
            gains = build(tuned_as(vehicle), model).gains.replace(response_time=gains.response_time)
        return build(vehicle, model, gains=within(gains, agility))
