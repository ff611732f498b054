"""A stand-in on a loopback UDP port, in lockstep: its time passes only while we wait for it."""

import socket
from collections import deque
from collections.abc import Callable

from ..autopilot._link import Link
from .autopilot import StandIn

_LOOPBACK = "127.0.0.1"
_DELIVERY = 30.0  # s. Loopback takes microseconds, but the machine may be busy.
_DATAGRAM = 65_535  # bytes


class StandInLink(Link):
    """A flight over it takes the same course however busy the machine is.

    Attributes:
        latency: In s, from the stand-in to us.
        up, down: Whether packets reach the stand-in, and whether they reach us.
        on_tick: Is called after each tick of the stand-in.
    """

    def __init__(self, stand_in: StandIn) -> None:
        self._far = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._far.bind((_LOOPBACK, 0))
        self._far.settimeout(_DELIVERY)
        super().__init__(f"udpout:{_LOOPBACK}:{self._far.getsockname()[1]}")
        self.stand_in, self.latency, self.up, self.down = stand_in, 0.01, True, True
        self.on_tick: Callable[[], object] = lambda: None
        self._near: tuple[str, int] | None = None
        self._travelling: deque[tuple[float, bytes]] = deque()

    def now(self) -> float:
        return self.stand_in.time

    def write(self, packet: bytes) -> None:
        super().write(packet)
        data, self._near = self._far.recvfrom(_DATAGRAM)
        if self.up:
            self.stand_in.feed(data)

    def _wait(self, timeout: float) -> bool:
        end = self.now() + timeout
        while self.now() < end:
            if (sent := self.stand_in.advance()) and self.down:
                self._travelling.append((self.now() + self.latency - 1e-9, sent))
            self.on_tick()
            arrived = b""
            while self._travelling and self._travelling[0][0] <= self.now():
                arrived += self._travelling.popleft()[1]
            if arrived and self._near:
                self._far.sendto(arrived, self._near)
                return super()._wait(_DELIVERY)
        return False

    def close(self) -> None:
        super().close()
        self._far.close()
