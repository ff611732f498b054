"""Ctrl-C, a closed terminal and a polite kill all end a flight the same way."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_ENDINGS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Interrupts:
    """The first raises KeyboardInterrupt. None after it, or once `ignored` is set, breaks the hand-back."""

    def __init__(self) -> None:
        self.ignored = False

    def _handle(self, number: int, _frame: object) -> None:
        if not self.ignored:
            self.ignored = True
            raise KeyboardInterrupt(signal.Signals(number).name)

    @contextmanager
    def caught(self) -> Iterator[None]:
        numbers = _ENDINGS if threading.current_thread() is threading.main_thread() else []
        # Under nohup, a closed terminal is meant to change nothing.
        numbers = [n for n in numbers if n == signal.SIGINT or signal.getsignal(n) is not signal.SIG_IGN]
        before = {number: signal.signal(number, self._handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
