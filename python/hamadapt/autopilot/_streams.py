"""The messages that we asked for, and which of them come too slowly now.

On ArduPilot a link has one rate for each message, and a ground station on that link sets it too: MAVProxy
asks for 4 Hz of everything every 15 s.
"""

from collections.abc import Iterator
from dataclasses import dataclass

_MISSED = 3  # periods without the message, after which it is asked for again
_JITTER = 0.04  # s. A shorter silence is normal on any link.
_WINDOW = 1.0  # s over which messages are counted, to notice a rate that is only a little lower
_LEAST_SHARE = 0.7  # of the messages that are due in a window
_PAUSES = (0.1, 2.0)  # s between requests: at first, and at most while the message does not come at all


@dataclass
class _Stream:
    rate: float
    heard: float
    asked: float
    window: float
    count: int = 0
    pause: float = _PAUSES[0]


class Streams:
    def __init__(self) -> None:
        self._streams: dict[int, _Stream] = {}

    def add(self, message: int, rate: float, now: float) -> None:
        self._streams[message] = _Stream(rate, now, now, now)

    def clear(self) -> list[int]:
        messages, self._streams = list(self._streams), {}
        return messages

    def hear(self, message: int, now: float) -> None:
        if stream := self._streams.get(message):
            stream.heard, stream.pause = now, _PAUSES[0]
            stream.count += 1

    def overdue(self, now: float) -> Iterator[tuple[int, float]]:
        """Each message to ask for again, with its rate."""
        for message, stream in self._streams.items():
            late = now - stream.heard > max(_MISSED / stream.rate, _JITTER)
            if now - stream.window > _WINDOW:
                late |= 0 < stream.count < _LEAST_SHARE * stream.rate * (now - stream.window)
                stream.window, stream.count = now, 0
            if late and now - stream.asked > stream.pause:
                stream.asked, stream.pause = now, min(2 * stream.pause, _PAUSES[1])
                yield message, stream.rate
