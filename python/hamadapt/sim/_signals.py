"""Where a flight's other signals come from: the user's function, the simulator and the battery."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._model import Model
from .._network import SIGNALS
from .._support.errors import HamadaptError
from .._support.types import Array
from ._condition import Condition, Series
from ._simulator import Simulator

Signals: TypeAlias = Callable[[float, Array], Mapping[str, float]]
VOLTAGE = "voltage"


@dataclass(frozen=True)
class Steady:
    """Signals that never change, so that a flight need not call Python for them."""

    values: Mapping[str, float]

    def __call__(self, time: float, state: Array) -> Mapping[str, float]:
        return self.values


@dataclass(frozen=True, eq=False)
class Recorded:
    """Signals that depend on the time alone, so that a flight need not call Python for them either."""

    names: tuple[str, ...]
    series: Series

    def __call__(self, time: float, state: Array) -> Mapping[str, float]:
        return dict(zip(self.names, self.series(time).tolist(), strict=True))


class SignalSources:
    """`names` has the signals that the controller wants first, in its order, and then the rest."""

    def __init__(
        self,
        given: Signals | None,
        world: Simulator | None,
        condition: Condition,
        wanted: Sequence[str],
        start: Array,
    ) -> None:
        self._sources = [] if given is None else [given]
        if callable(simulated := getattr(world, "signals", None)):
            self._sources.insert(0, lambda _time, _state: simulated())
        self._read_names = list(self._read(0.0, start))
        battery = bool(condition.voltage_sag or condition.voltage_drain)
        self._battery = battery and world is None and VOLTAGE not in self._read_names
        offered = self._read_names + [VOLTAGE] * self._battery
        if missing := [name for name in wanted if name not in offered]:
            raise HamadaptError(
                f"the controller needs the signals {', '.join(missing)}; give them to sim.fly with `signals=`"
            )
        self.names = list(dict.fromkeys([*wanted, *offered]))

    @property
    def voltage_column(self) -> int:
        """Where the built-in simulator writes its voltage, or -1."""
        return self.names.index(VOLTAGE) if self._battery else -1

    def _read(self, time: float, state: Array) -> dict[str, float]:
        values: dict[str, float] = {}
        for source in self._sources:
            read = source(time, state.copy())
            if not isinstance(read, Mapping):
                raise HamadaptError(f"signals must be a mapping from names to numbers, not {read!r}")
            values |= read
        return values

    def observer(self, arrays: Mapping[str, Any]) -> Callable[[int], None] | None:
        """What fills in a step's row. A signal that a source leaves out is NaN."""
        columns = [self.names.index(name) for name in self._read_names]

        def observe(k: int) -> None:
            values = self._read(float(arrays["time"][k]), arrays["state"][k])
            arrays["true_signals"][k, columns] = [values.get(name, float("nan")) for name in self._read_names]

        if all(isinstance(source, Steady) for source in self._sources):
            observe(0)
            arrays["true_signals"][:] = arrays["true_signals"][0]
            return None
        if len(self._sources) == 1 and isinstance(recorded := self._sources[0], Recorded):
            arrays["true_signals"][:, columns] = recorded.series(arrays["time"][:-1])
            return None
        return observe


def typical_signals(model: Model | None) -> Signals | None:
    """For flights that cannot simulate a model's signals: each stays at its mean in training."""
    if model is None or not model.signals:
        return None
    means = dict(zip(model._network.input_index.tolist(), model._network.input_offset.tolist(), strict=True))
    values = {name: means.get(SIGNALS + k, 0.0) for k, name in enumerate(model.signals)}
    return Steady(values)
