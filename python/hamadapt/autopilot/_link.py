"""MAVLink 2 messages over a serial port, UDP or TCP, and the clock by which we wait for them."""

import re
import time
from pathlib import Path
from typing import Any, TypeAlias

from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from .._support.errors import HamadaptError

Message: TypeAlias = Any
FIRST_SYSTEM = 254  # not a ground station's usual 255, so that ArduPilot does not yet watch for our heartbeat
_FORMS = "udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT, a serial port or stand-in:px4"
_NETWORK = re.compile(r"(udp|udpin|udpout|tcp):(?://)?([\w.-]+):(\d{1,5})")
_SIGNING_EPOCH = 1_420_070_400  # s of Unix time: 2015, from which a signature counts in tens of µs
_CHUNK = 4096  # bytes
_MOST_READS = 512  # in one call, so that a flood cannot keep the caller from its work
_POLL = 0.001  # s between looks at a port that cannot be waited on


def _open(url: str, baud: int) -> Any:
    """Only what is surely a link: pymavlink would also replay a file of that name, or run it."""
    network = _NETWORK.fullmatch(url)
    try:
        if network and int(network[3]) < 2**16:
            return mavutil.mavlink_connection(":".join(network.groups()), retries=1)
        if re.fullmatch(r"COM\d+", url) or Path(url).is_char_device():
            return mavutil.mavserial(url, baud=baud)
    except (OSError, ValueError) as error:
        raise HamadaptError(f"cannot open {url}: {error}") from None
    raise HamadaptError(f"{url!r} is no link or serial port of this computer; give {_FORMS}")


class _Codec(mavlink.MAVLink):
    """It only numbers the packets that are not `wanted`. To decode all of PX4's costs more than a step."""

    wanted: frozenset[int] | None = None

    def check_signature(self, packet: bytearray, system: int, component: int) -> bool:
        """pymavlink keeps the stamp even of a wrongly signed packet, and would then refuse the right ones."""
        stamps = dict(self.signing.stream_timestamps)
        if not (valid := bool(super().check_signature(packet, system, component))):
            self.signing.stream_timestamps = stamps
        return valid

    def decode(self, packet: bytearray) -> Message:
        number = int.from_bytes(packet[7:10], "little")
        if packet[0] != mavlink.PROTOCOL_MARKER_V2 or self.wanted is None or number in self.wanted:
            return super().decode(packet)
        message = mavlink.MAVLink_message(number, "UNREAD")
        header = message.get_header()
        header.seq, header.srcSystem, header.srcComponent = packet[4:7]
        return message


class Link:
    """A link that breaks falls silent; it raises nothing."""

    def __init__(self, url: str, baud: int = 921_600) -> None:
        self.url = url
        self._port = _open(url, baud)
        self._stream = isinstance(self._port, mavutil.mavtcp)
        self._broken = False
        self.codec = _Codec(self, FIRST_SYSTEM, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
        self.codec.robust_parsing = True

    def sign(self, key: bytes) -> None:
        """Sign what we send, and drop what is not signed with the same key."""
        signing = self.codec.signing
        signing.secret_key, signing.sign_outgoing = key, True
        signing.timestamp = max(round((time.time() - _SIGNING_EPOCH) * 1e5), 0)

    def now(self) -> float:
        return time.monotonic()

    def write(self, packet: bytes) -> None:
        """The codec sends through this. pymavlink's ports drop what they cannot write."""
        if not self._broken:
            self._port.write(packet)

    def receive(self, timeout: float) -> list[Message]:
        """All that has come, after waiting up to `timeout` seconds for the first of it."""
        messages: list[Message] = []
        if self._wait(timeout):
            for _ in range(_MOST_READS):
                if not (data := self._read()):
                    break
                messages += self.codec.parse_buffer(data) or []
        return messages

    def _wait(self, timeout: float) -> bool:
        if self._broken:
            time.sleep(timeout)
            return False
        return bool(self._port.select(timeout if self._port.fd is not None else min(timeout, _POLL)))

    def _read(self) -> bytes:
        try:
            if not self._stream:
                return self._port.recv(_CHUNK) or b""
            data: bytes = self._port.port.recv(
                _CHUNK
            )  # pymavlink's own would print at each try after a close
            self._broken = not data
            return data
        except BlockingIOError:
            return b""
        except OSError:
            self._broken = True
            return b""

    def close(self) -> None:
        self._port.close()
