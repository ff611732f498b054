"""The autopilot at the other end of a link: what it last said, and the requests that it answers."""

import math
import zlib
from collections import deque
from collections.abc import Callable, Sequence

from .._support.errors import HamadaptError
from ._discovery import HEARTBEAT_PERIOD, TICK, beat, find
from ._health import Health
from ._link import Link, Message, mavlink
from ._stacks import ARDUPILOT, STACKS
from ._state import Estimate, Pairs, from_odometry
from ._streams import Streams

_MODE_PERIOD = 0.2  # s between requests for its heartbeat, which PX4 sends by itself only once a second
_PROBE_PERIOD = 0.1  # s. Not at each step, as the autopilot copies TIMESYNC to its other links.
_TRIES = 4
_RATE_STATES = 15  # over which the rate is measured
_GONE = 5.0  # s without a message, after which a station or a global position no longer counts
# We never ask for these, and ArduCopter sends them only if a ground station or a parameter does.
_TELEMETRY = (mavlink.MAVLINK_MSG_ID_ATTITUDE, mavlink.MAVLINK_MSG_ID_VFR_HUD)
_MILLI_G = 9.80665e-3  # m/s²
_READ = (
    *("ODOMETRY", "LOCAL_POSITION_NED", "ATTITUDE_QUATERNION", "HEARTBEAT", "TIMESYNC", "COMMAND_ACK"),
    *("PARAM_VALUE", "ATTITUDE_TARGET", "SCALED_IMU", "SYS_STATUS", "EXTENDED_SYS_STATE", "STATUSTEXT"),
    *("ESTIMATOR_STATUS", "EKF_STATUS_REPORT", "GLOBAL_POSITION_INT", "AUTOPILOT_VERSION"),
)


class Remote:
    """All waiting goes through `poll`, which also sends whatever is due.

    Attributes:
        state: The newest, or None. `state_time` is when it came, by the link's clock.
        mode_time: The mode and `armed` were read by the autopilot after this time of the link's clock.
        obeyed_time: The last such time before any change by someone else.
        expected: The modes that we know of or asked for; none, if any will do.
        changed_to: The first other mode seen. It stays, even if the old one comes back.
        setpoint: What sends the setpoint to keep up while we wait.
        round_trip: In s of its clock, from a state's stamp until an answer to that state reaches it.
        echo_time: When it last showed that it hears us. `clock` is its own time then, in s.
        own_id: Our system id, if the user chose it.
        beating: Whether we send our heartbeat.
        shared: Whether telemetry comes that we did not ask for.
        alone_in: The system ids that nobody else may have while we fly.
    """

    def __init__(
        self, link: Link, system: int | None, wait: float, timeout: float, own_id: int | None = None
    ) -> None:
        self.own_id, link.codec.srcSystem = own_id, own_id or link.codec.srcSystem
        link.codec.wanted = frozenset(getattr(mavlink, f"MAVLINK_MSG_ID_{name}") for name in _READ)
        heartbeat = find(link, system, wait)
        self.link, self.timeout, self.stack = link, timeout, STACKS[heartbeat.autopilot]
        self.target: tuple[int, int] = heartbeat.get_srcSystem(), heartbeat.get_srcComponent()
        self.state: Estimate | None = None
        self.state_time = self.mode_time = self.echo_time = self.heard_time = -math.inf
        self.expected: tuple[str, ...] = ()
        self.changed_to: str | None = None
        self.setpoint: Callable[[], None] | None = None
        self.round_trip = self.throttle = self.clock = math.nan
        self.airborne: bool | None = None
        self.specific_force: list[float] | None = None  # unless it was asked for
        self.health, self.since = Health(), link.now()
        self.beating, self.shared, self.alone_in = True, False, range(0)
        self._others: dict[int, float] = {}  # when each system's last heartbeat came, but for the autopilot's
        self._identity: Message = None
        self._global_time = -math.inf
        self.texts: deque[str] = deque(maxlen=3)
        self._above_home: float | None = None
        self._stamps: deque[float] = deque(maxlen=_RATE_STATES)
        self._odometry, self._pairs = False, Pairs()
        self._streams = Streams()
        self._results: dict[int, int] = {}
        self._parameters: dict[str, Message] = {}
        self._probes: deque[tuple[int, float, float]] = deque(maxlen=64)  # token, time sent, state's stamp
        self._echoed = (-math.inf, math.nan)  # the last two of these, for the last round trip
        self._asked_time = -math.inf  # when the newest probe that came back had left
        self._probed_after: Estimate | None = None
        self._due = dict.fromkeys(("heartbeat", "mode", "probe"), -math.inf)
        self._sequence: int | None = None
        self._received = self._lost = 0
        self._read_heartbeat(heartbeat)

    @property
    def loss(self) -> float:
        return self._lost / max(self._lost + self._received, 1)

    @property
    def rate(self) -> float:
        """Of the states, in Hz; NaN until enough have come since they were asked for."""
        stamps = self._stamps
        return (len(stamps) - 1) / (stamps[-1] - stamps[0]) if len(stamps) == _RATE_STATES else math.nan

    @property
    def height(self) -> float:
        """In m above where it was armed, or else above its estimator's origin."""
        if self._above_home is not None:
            return self._above_home
        return float(self.state.position[2]) if self.state else math.nan

    @property
    def flowing(self) -> bool:
        return self.link.now() - self.state_time < self.timeout

    @property
    def global_position(self) -> bool:
        return bool(self.health.absolute) and self.link.now() - self._global_time < _GONE

    def rival(self, systems: range) -> int | None:
        """One of these ids that someone else sends heartbeats under."""
        now = self.link.now()
        return next(
            (one for one, time in self._others.items() if one in systems and now - time < _GONE), None
        )

    def take_id(self, watched: range) -> None:
        """Go on under an id that ArduPilot's failsafe watches."""
        if self.link.codec.srcSystem not in watched:
            self.link.codec.srcSystem = watched[0]
        beat(self.link)

    def age(self, state: Estimate) -> float:
        """The last round trip, and as much more as this state is later than the one that it was timed on."""
        sent, stamp = self._echoed
        return self.round_trip + max(self.link.now() - sent - (state.stamp - stamp), 0.0)

    def poll(self) -> Estimate | None:
        """Wait a moment. The newest state, if it is new."""
        self._send_due()
        before, heard, codec = self.state, self.heard_time, self.link.codec
        for message in self.link.receive(TICK):
            source = message.get_srcSystem(), message.get_srcComponent()
            if source == self.target:
                self._read(message)
            elif message.get_type() == "HEARTBEAT" and source != (codec.srcSystem, codec.srcComponent):
                self._others[source[0]] = self.link.now()
        if self.heard_time > heard:  # If nothing comes at all, it is not the rates that are wrong.
            for number, rate in self._streams.overdue(self.heard_time):
                self._send_interval(number, 1e6 / rate)
        fresh = self.state is not before
        if self.setpoint and (fresh or self.link.now() - self.state_time > TICK):
            self.setpoint()
        return self.state if fresh else None

    def until(self, done: Callable[[], object], seconds: float) -> bool:
        end = self.link.now() + seconds
        while not done():
            if self.link.now() >= end:
                return False
            self.poll()
        return True

    def answers(self, done: Callable[[], object]) -> bool:
        """Wait as long as an answer may take."""
        return self.until(done, 0.5 + self.timeout)

    def refresh_mode(self) -> bool:
        """Whether the mode could be read anew. A heartbeat that follows an echo was made after the probe."""
        asked = self.link.now()
        self._due["probe"] = self._due["mode"] = asked
        return self.until(lambda: self.mode_time >= asked, 1.2 + self.timeout)

    def send_command(self, command: int, *parameters: float) -> None:
        self._results.pop(command, None)
        self.link.codec.command_long_send(*self.target, command, 0, *parameters, *[0] * (7 - len(parameters)))

    def command(self, command: int, *parameters: float, tries: int = 1) -> bool | None:
        """Whether it was accepted; None without an answer."""
        for _ in range(tries):
            self.send_command(command, *parameters)
            if self.answers(lambda: command in self._results):
                return self._results[command] in (mavlink.MAV_RESULT_ACCEPTED, mavlink.MAV_RESULT_IN_PROGRESS)
        return None

    def identify(self) -> tuple[int, str]:
        """The firmware's packed version, and the board's serial number if it has one."""
        for _ in range(_TRIES):
            self.send_command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
            if self.answers(lambda: self._identity):
                serial = bytes(self._identity.uid2).strip(b"\0") + self._identity.uid.to_bytes(8, "big")
                return self._identity.flight_sw_version, f"{zlib.crc32(serial):08x}" if any(serial) else ""
        if self.echo_time > -math.inf:
            raise HamadaptError(
                f"{self.stack.name} does not tell its version, and its failsafes depend on it"
            )
        signing, causes = self.link.codec.signing, []
        if signing.sig_count and not signing.secret_key:
            causes.append("it signs its packets, so it wants ours signed too: give --signing-key")
        if self.stack is ARDUPILOT:
            causes.append(
                "if MAV_OPTIONS or SYSID_ENFORCE is 1, it hears only the id in MAV_GCS_SYSID or SYSID_MYGCS"
                f", and ours is {self.link.codec.srcSystem}: give that id, usually 255, with --source-system"
            )
        causes.append("check that the link carries packets to it")
        raise HamadaptError(f"we hear {self.stack.name}, but it does not answer; {'; or '.join(causes)}")

    def parameter(self, name: str) -> float | None:
        return self._exchange(
            name, lambda: self.link.codec.param_request_read_send(*self.target, name.encode(), -1)
        )

    def set_parameter(self, name: str, value: float) -> float | None:
        """Set one that was read before. Gives what it then holds."""
        kind = self._parameters[name].param_type
        sent = self.stack.encode(value, kind)
        self._exchange(name, lambda: self.link.codec.param_set_send(*self.target, name.encode(), sent, kind))
        return self.parameter(name)

    def _exchange(self, name: str, send: Callable[[], None]) -> float | None:
        before = self._parameters.get(name)
        for _ in range(_TRIES):
            send()
            if self.answers(lambda: self._parameters.get(name) is not before):
                return self.stack.decode(
                    self._parameters[name].param_value, self._parameters[name].param_type
                )
        return None

    def request_streams(self, rate: float, accelerometer: bool = False) -> None:
        self._odometry = self.stack.odometry and self.stream([mavlink.MAVLINK_MSG_ID_ODOMETRY], rate)
        halves = [mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED, mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION]
        if not (self._odometry or self.stream(halves, rate)):
            raise HamadaptError(f"{self.stack.name} will not send its state at {rate:g} Hz{self.said()}")
        if accelerometer:
            if not self.stream([mavlink.MAVLINK_MSG_ID_SCALED_IMU], rate):
                raise HamadaptError(f"{self.stack.name} will not send its accelerometer, in SCALED_IMU")
            self.specific_force = [math.nan] * 3
        self.stream([mavlink.MAVLINK_MSG_ID_ATTITUDE_TARGET, mavlink.MAVLINK_MSG_ID_SYS_STATUS], 10)
        self.stream(
            [mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE, mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT], 5
        )
        self._stamps.clear()
        self.stream([self.stack.health], 5)

    def stream(self, messages: Sequence[int], rate: float) -> bool:
        """Whether all were granted. Those that were are asked for again whenever they come too slowly."""
        request = mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
        granted = [
            message for message in messages if self.command(request, message, 1e6 / rate, tries=_TRIES)
        ]
        for message in granted:
            self._streams.add(message, rate, self.link.now())
        return len(granted) == len(messages)

    def release_streams(self) -> None:
        """Back to the autopilot's own rates."""
        for message in self._streams.clear():
            self._send_interval(message, 0)

    def _send_interval(self, message: int, microseconds: float) -> None:
        request = mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
        self.link.codec.command_long_send(*self.target, request, 0, message, microseconds, *[0] * 5)

    def said(self) -> str:
        """Its last warnings, to end a message with."""
        return f"; it says: {'; '.join(self.texts)}" if self.texts else ""

    def _is_due(self, what: str, now: float, period: float) -> bool:
        if now < self._due[what]:
            return False
        self._due[what] = now + period
        return True

    def _send_due(self) -> None:
        now = self.link.now()
        if self.beating and self._is_due("heartbeat", now, HEARTBEAT_PERIOD):
            beat(self.link)
        # While states flow, a probe leaves only just behind the command that answers one.
        waited = now - self.state_time
        if self.state is not self._probed_after or waited > _PROBE_PERIOD:
            self._probed_after = self.state
            if self._is_due("probe", now, _PROBE_PERIOD):
                stamp = self.state.stamp if self.state and waited <= _PROBE_PERIOD else math.nan
                token = max(round(now * 1e9), self._probes[-1][0] + 1 if self._probes else 1)
                self._probes.append((token, now, stamp))
                self.link.codec.timesync_send(0, token)
            if self._is_due("mode", now, _MODE_PERIOD):
                self.send_command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_HEARTBEAT)

    def _read(self, message: Message) -> None:
        self._count(message.get_seq())
        self.shared |= message.get_msgId() in _TELEMETRY
        if (kind := message.get_type()) == "UNREAD":
            return
        self.heard_time, codec = self.link.now(), self.link.codec
        self._streams.hear(message.get_msgId(), self.heard_time)
        self.health.read(kind, message, self.heard_time)
        match kind:
            case "ODOMETRY" if self._odometry:
                self._keep(from_odometry(message))
            case "LOCAL_POSITION_NED" | "ATTITUDE_QUATERNION" if not self._odometry:
                self._keep(self._pairs.add(kind, message))
            case "HEARTBEAT":
                self._read_heartbeat(message)
            case "TIMESYNC" if message.tc1:
                self._read_echo(message)
            case "COMMAND_ACK" if message.target_component in (0, codec.srcComponent):
                if message.target_system in (0, codec.srcSystem):
                    self._results[message.command] = message.result
            case "AUTOPILOT_VERSION":
                self._identity = message
            case "PARAM_VALUE":
                self._parameters[message.param_id] = message
            case "ATTITUDE_TARGET":
                self.throttle = message.thrust
            case "SCALED_IMU" if self.specific_force:
                self.specific_force = [_MILLI_G * x for x in (message.xacc, -message.yacc, -message.zacc)]
            case "GLOBAL_POSITION_INT":
                self._above_home, self._global_time = message.relative_alt / 1e3, self.heard_time
            case "EXTENDED_SYS_STATE" if message.landed_state:
                self.airborne = message.landed_state != mavlink.MAV_LANDED_STATE_ON_GROUND
            case "STATUSTEXT" if message.severity <= mavlink.MAV_SEVERITY_WARNING:
                text = "".join(filter(str.isprintable, message.text))
                if text not in self.texts:
                    self.texts.append(text)

    def _count(self, sequence: int) -> None:
        skipped = 0 if self._sequence is None else (sequence - self._sequence - 1) % 256
        self._lost += skipped if skipped < 128 else 0  # More is a packet out of order.
        self._sequence, self._received = sequence, self._received + 1

    def _keep(self, state: Estimate | None) -> None:
        if state and (self.state is None or state.stamp > self.state.stamp):
            self.state, self.state_time = state, self.link.now()
            self._stamps.append(state.stamp)

    def _read_heartbeat(self, message: Message) -> None:
        self.mode: str = self.stack.mode_name(message.custom_mode)
        self.armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
        self.failsafe: bool = message.system_status in (
            mavlink.MAV_STATE_CRITICAL,
            mavlink.MAV_STATE_EMERGENCY,
        )
        self.mode_time = self._asked_time
        if self.expected and self.mode not in self.expected:
            self.changed_to = self.changed_to or self.mode
        if not self.changed_to:
            self.obeyed_time = self.mode_time

    def _read_echo(self, message: Message) -> None:
        for token, sent, stamp in self._probes:
            if token == message.ts1 and sent > self._asked_time:
                self.echo_time, self._asked_time = self.link.now(), sent
                self.clock = message.tc1 / 1e9
                if not math.isnan(stamp):
                    self.round_trip, self._echoed = max(message.tc1 / 1e9 - stamp, 0.0), (sent, stamp)
