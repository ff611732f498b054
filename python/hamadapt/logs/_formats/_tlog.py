"""MAVLink telemetry logs. A column is `MESSAGE.field`.

A record is the time of reception, a big-endian u64 in µs, and one packet of MAVLink 1 or 2.
"""

import array
import math
import re
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.errors import HamadaptError
from . import _ardupilot
from ._source import CRAFTS, Recorder, Request, Source
from ._topics import CommonClock, Table, Topics, indexed

_V1, _V2 = 0xFE, 0xFD
_RECORD = re.compile(
    rb"\x00[\x00-\x0f].{6}[\xfd\xfe]", re.DOTALL
)  # a stamp before the year 2112, and a packet
_AUTOPILOT = 1  # its component id
_ARDUPILOT, _PX4 = 3, 12  # MAV_AUTOPILOT
_FLOAT = 9  # MAV_PARAM_TYPE_REAL32
_SUBMARINE, _MULTIROTORS = 12, (2, 13, 14, 15, 29, 35, 43)  # MAV_TYPE
_ON_GROUND = 1  # MAV_LANDED_STATE; 0 is undefined
_EARTH_RADIUS = 6_378_137.0  # m
_SPEEDS = [f"{axis}speed" for axis in ("roll", "pitch", "yaw")]
_LACKS = {
    "position": "LOCAL_POSITION_NED or GLOBAL_POSITION_INT",
    "attitude": "ATTITUDE",
    "command": "SERVO_OUTPUT_RAW, ATTITUDE_TARGET or VFR_HUD",
}


def is_tlog(head: bytes) -> bool:
    """Two records in a row, or a single one that fills the file."""
    if not _RECORD.match(head) or len(head) < 16:
        return False
    end = 8 + _packet_size(head, 8)
    return len(head) < end + 9 or _RECORD.match(head, end) is not None


def _packet_size(data: bytes, start: int) -> int:
    if data[start] == _V1:
        return 8 + data[start + 1]
    return 12 + data[start + 1] + 13 * (data[start + 2] & 1)  # a signature follows if it is flagged


class _Packets:
    """The packets of one vehicle's autopilot, by name. pymavlink decodes them, and checks their sums."""

    def __init__(self, path: Path) -> None:
        from pymavlink.dialects.v20 import ardupilotmega

        self._dialect = ardupilotmega
        self._data = path.read_bytes()
        self.cut, self.damaged = False, 0
        found = self._index()
        counts: Counter[int] = Counter()
        for (system, number), starts in found.items():
            counts[system] += len(starts) * (number in (30, 31))  # the two messages of attitude
        self.systems = [system for system, count in counts.most_common() if count]
        known = ardupilotmega.mavlink_map
        mine = {
            n: starts for (system, n), starts in found.items() if [system] == self.systems[:1] and n in known
        }
        self.starts = {known[n].msgname: starts for n, starts in mine.items()}
        self.fields = {known[n].msgname: _numbers(known[n]) for n in mine}

    def _index(self) -> dict[tuple[int, int], "array.array[int]"]:
        data, size, offset = self._data, len(self._data), 0
        found: dict[tuple[int, int], array.array[int]] = defaultdict(lambda: array.array("q"))
        while offset + 16 <= size:
            start = offset + 8
            if data[start] not in (_V1, _V2) or data[offset]:
                following = _RECORD.search(data, offset + 1)
                if following is None:
                    break
                self.damaged += 1
                offset = following.start()
                continue
            if (end := start + _packet_size(data, start)) > size:
                break
            at, width = (start + 3, 1) if data[start] == _V1 else (start + 5, 3)
            if data[at + 1] == _AUTOPILOT:
                found[data[at], int.from_bytes(data[at + 2 : at + 2 + width], "little")].append(start)
            offset = end
        self.cut = offset != size
        return found

    def messages(self, name: str) -> Iterator[tuple[float, Any]]:
        decoder = self._dialect.MAVLink(None)
        for start in self.starts.get(name, ()):
            try:
                message = decoder.decode(
                    bytearray(self._data[start : start + _packet_size(self._data, start)])
                )
            except self._dialect.MAVError:
                self.damaged += 1
            else:
                yield int.from_bytes(self._data[start - 8 : start], "big") * 1e-6, message

    def table(self, name: str) -> Table:
        """Its stamps are those of reception."""
        fields, rows = self.fields[name], array.array("d")
        for received, message in self.messages(name):
            if not getattr(message, "port", 0):
                rows.append(received)
                rows.extend(
                    getattr(message, f) if i is None else getattr(message, f)[i] for f, i in fields.values()
                )
        received_at, *columns = np.asarray(rows).reshape(-1, 1 + len(fields)).T
        return received_at, dict(zip(fields, columns, strict=True))


def _numbers(kind: Any) -> dict[str, tuple[str, int | None]]:
    """The columns of a type of message: for each its field, and its index in that."""
    lengths = dict(zip(kind.ordered_fieldnames, kind.array_lengths, strict=True))
    columns: dict[str, tuple[str, int | None]] = {}
    for field, letter in zip(kind.fieldnames, kind.fieldtypes, strict=True):
        if letter != "char" and lengths[field] <= 16:
            names = indexed(field, lengths[field]) or [field]
            columns |= {name: (field, i if lengths[field] else None) for i, name in enumerate(names)}
    return columns


def _own_stamps(table: Table) -> Any:
    received, fields = table
    if "time_boot_ms" in fields:
        return fields["time_boot_ms"] * 1e-3
    return fields.get("time_usec", np.full(len(received), math.nan)) * 1e-6


def read_tlog(path: Path, request: Request) -> Source:
    packets = _Packets(path)
    tables = (packets.table(name) for name in ("ATTITUDE", "ATTITUDE_QUATERNION") if name in packets.fields)
    reference = max(tables, key=lambda table: len(table[0]), default=None)
    if reference is None or not len(reference[0]):
        raise HamadaptError(f"{path}: the telemetry log holds no ATTITUDE from an autopilot")
    clock, packets.damaged = CommonClock(reference[0], _own_stamps(reference)), min(packets.damaged, 1)

    def read(name: str) -> Table:
        table = packets.table(name)
        return clock(table[0], _own_stamps(table)), table[1]

    topics = Topics(str(path), "tlog", packets.fields, read)
    beat = next((message for _, message in packets.messages("HEARTBEAT")), None)
    topics.source.recorder = _recorder(packets, beat)
    topics.layout |= {"world": "ned", "body": "frd"}
    topics.source.lacks = _LACKS
    _state(topics)
    _commands(topics, request, beat is None or beat.type in _MULTIROTORS)
    _sensors(topics)
    if len(packets.systems) > 1:
        topics.source.warnings.append(
            f"holds {len(packets.systems)} vehicles; system {packets.systems[0]} is read"
        )
    if packets.damaged:
        topics.source.warnings.append("parts of the file are damaged, and are left out")
    if packets.cut:
        topics.source.cut_short()
    return topics.source


def _recorder(packets: _Packets, beat: Any) -> Recorder:
    px4 = beat is not None and beat.autopilot == _PX4
    parameters: dict[str, float] = {}
    for _, message in packets.messages("PARAM_VALUE"):
        value = message.param_value
        if px4 and message.param_type != _FLOAT:  # PX4 sends the bytes of an integer
            (value,) = struct.unpack("<i", struct.pack("<f", value))
        if math.isfinite(value):
            parameters.setdefault(message.param_id, value)
    name = "PX4" if px4 else ""
    if beat is not None and beat.autopilot == _ARDUPILOT:
        name = (
            "ArduSub"
            if beat.type == _SUBMARINE
            else "ArduCopter"
            if beat.type in _MULTIROTORS
            else "ArduPilot"
        )
    return Recorder(name, parameters, onboard=True, craft=CRAFTS.get(beat.type, "") if beat else "")


def _state(topics: Topics) -> None:
    options = [("ATTITUDE_QUATERNION", ["q1", "q2", "q3", "q4"]), ("ATTITUDE", ["roll", "pitch", "yaw"])]
    topic, fields = topics.fastest(options)
    topics.offer("attitude", topic, fields, kind="euler" if topic == "ATTITUDE" else "quaternion_wxyz")
    topics.offer("rate", topic, _SPEEDS)
    velocity, place = ["vx", "vy", "vz"], "GLOBAL_POSITION_INT"
    topic, _ = topics.fastest([("LOCAL_POSITION_NED", velocity), (place, velocity)])
    if topic == place and (fixed := (topics.get(place, "lat") != 0) | (topics.get(place, "lon") != 0)).any():
        latitude, longitude = (np.radians(topics.get(place, name) * 1e-7) for name in ("lat", "lon"))
        first = np.argmax(fixed)
        east = (longitude - longitude[first] + np.pi) % (2 * np.pi) - np.pi
        topics.put(place, "north", np.where(fixed, (latitude - latitude[first]) * _EARTH_RADIUS, np.nan))
        topics.put(place, "east", east * _EARTH_RADIUS * np.cos(latitude[first]))
        topics.put(place, "down", topics.get(place, "relative_alt") * -1e-3)
        topics.offer("position", place, ["north", "east", "down"])
        topics.offer("velocity", place, velocity, unit="cm/s")
    topics.offer("position", "LOCAL_POSITION_NED", ["x", "y", "z"])
    topics.offer("velocity", "LOCAL_POSITION_NED", velocity)
    topics.reset_on_change("ODOMETRY", "reset_counter")


def _commands(topics: Topics, request: Request, multirotor: bool) -> None:
    autopilot, channels = topics.source.recorder.autopilot, [f"servo{n}_raw" for n in range(1, 17)]
    if autopilot.startswith("Ardu"):
        _ardupilot.motors(topics, "SERVO_OUTPUT_RAW", channels, request)
    else:
        topics.offer_pulses("SERVO_OUTPUT_RAW", channels, request)
    if not multirotor:
        return
    # ArduPilot reports the thrust before it adds to it for the tilt, and targets that it has shaped.
    boosted = autopilot == "ArduCopter" and topics.source.recorder.parameters.get("ATC_ANGLE_BOOST", 1) != 0
    if not boosted:
        topics.offer("throttle", "ATTITUDE_TARGET", "thrust")
    topics.offer("throttle", "VFR_HUD", "throttle", range=[0, 100])
    if autopilot == "PX4":
        topics.offer("attitude_command", "ATTITUDE_TARGET", indexed("q", 4), kind="quaternion_wxyz")
        topics.offer(
            "rate_command", "ATTITUDE_TARGET", [f"body_{axis}_rate" for axis in ("roll", "pitch", "yaw")]
        )


def _sensors(topics: Topics) -> None:
    force = ["xacc", "yacc", "zacc"]
    if topics.source.recorder.autopilot.startswith("Ardu"):
        for topic, unit in (("HIGHRES_IMU", "m/s2"), ("SCALED_IMU", "mg"), ("RAW_IMU", "mg")):
            _ardupilot.accelerometer(topics, topic, force, unit=unit)
    topics.offer("specific_force", "HIGHRES_IMU", force)
    topics.offer("specific_force", "SCALED_IMU", force, unit="mg")  # Elsewhere RAW_IMU is raw indeed.
    if topics.has("SYS_STATUS", "voltage_battery"):
        topics.blank(
            "SYS_STATUS", ["voltage_battery"], topics.get("SYS_STATUS", "voltage_battery") == 2**16 - 1
        )
        topics.offer_voltage("SYS_STATUS", "voltage_battery", 1e-3)
    landing(topics, "EXTENDED_SYS_STATE")


def landing(topics: Topics, topic: str) -> None:
    """MAVLink's landed state, which MAVROS passes on."""
    if topics.has(topic, "landed_state") and (stated := topics.get(topic, "landed_state") > 0).any():
        topics.offer_airborne(
            topics.time(topic)[stated], topics.get(topic, "landed_state")[stated] != _ON_GROUND
        )
