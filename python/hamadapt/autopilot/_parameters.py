"""The autopilot's parameters: read under its version's names, held against the rules, set and put back."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .._support.errors import HamadaptError
from .._support.toml import Table, read_toml, write_toml
from .._support.types import PathLike
from ._firmware import UNITS, Rule, Version, firmware_of, names_of, rules, watching
from ._remote import Remote

_FORMAT = 1
_CLEARING = 1.0  # s for our heartbeat to end ArduPilot's failsafe
_LARGEST = 2**24  # No parameter that we set is larger, and a float32 holds whole numbers up to here.


class Change(NamedTuple):
    name: str
    old: float
    new: float


def _same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-6)


class Parameters:
    """All parameters in the firmware's row of the table, by their roles. None of them may be missing.

    `system` is our own id, if the user chose one.
    """

    def __init__(self, remote: Remote, output: str, system: int | None) -> None:
        self._remote, self._output, self._system = remote, output, system
        number, self._board = remote.identify()
        self.version = Version.unpack(number)
        self.firmware = firmware_of(remote.stack.name, self.version)
        self.names: dict[str, str] = {}
        self._values: dict[str, float] = {}

    def __getitem__(self, role: str) -> float:
        return self._values[role]

    def get(self, role: str) -> float:
        """Zero for one that this version does not have."""
        return self._values.get(role, 0.0)

    def read(self) -> None:
        for role in self.firmware.parameters:
            self._read(role)

    def _read(self, role: str) -> None:
        """A build from between two releases may have the names of either."""
        listed, stack = self.firmware.parameters[role], self._remote.stack.name
        names = dict.fromkeys([self.names.get(role, listed), *names_of(stack, role)])
        for name in names:
            if (value := self._remote.parameter(name)) is not None and math.isfinite(value):
                self.names[role], self._values[role] = name, value
                return
        if self.version.released or role != "last watched id":  # It was added late in 4.7's development.
            raise HamadaptError(
                f"{self.firmware.name} {self.version} does not tell its parameter {' or '.join(names)}, and "
                "a safe flight depends on it"
            )

    @property
    def watched(self) -> range:
        """The system ids whose heartbeat keeps ArduPilot's failsafe off. PX4 watches our setpoints."""
        if "watched id" not in self._values:
            return range(0)
        first = int(self["watched id"])
        return range(first, max(first, int(self.get("last watched id"))) + 1)

    @property
    def agility(self) -> float:
        """Its limit on the acceleration of roll and pitch, in rad/s²; infinite if it has none."""
        roles = [role for role in ("roll agility", "pitch agility") if self.get(role) > 0]
        return min((self[role] * UNITS[self.names[role]] for role in roles), default=math.inf)

    def _rules(self) -> list[Rule]:
        found = rules(self.firmware, self._output)
        if self._system is not None and "watched id" in self.firmware.parameters:
            found.append(watching(self._system, self.get("last watched id")))
        return found

    def _wrong(self) -> Iterator[tuple[Rule, Change]]:
        for rule in self._rules():
            if (wanted := rule.wanted(self[rule.role])) is not None:
                yield rule, Change(self.names[rule.role], self[rule.role], wanted)

    def faults(self, allow_drift: bool) -> list[str]:
        return [
            f"set {name} to {new:g} (it is {old:g}): {rule.why}"
            for rule, (name, old, new) in self._wrong()
            if not (allow_drift and rule.only_drifts(old))
        ]

    def set_right(self, backup: PathLike | None) -> Iterator[Change]:
        """Each change, once the autopilot has confirmed it. None is made unless all are in the `backup`."""
        self.read()
        changes = [change for _, change in self._wrong()]
        if changes and backup is not None:
            self._save(Path(backup), changes)
        yield from map(self._set, changes)

    def restore(self, backup: PathLike) -> Iterator[Change]:
        saved = self._load(Path(backup))
        self.read()
        present = {name: self[role] for role, name in self.names.items()}
        if missing := [change.name for change in saved if change.name not in present]:
            raise HamadaptError(
                f"{backup}: {self.firmware.name} {self.version} has no parameter {missing[0]}; if the "
                "firmware was updated, write the new name into the file"
            )
        action = self.names["loss action"]
        if self.watched and any(change.name == action and not change.old for change in saved):
            # If the failsafe is switched off while it is active, it stays active until a restart.
            self._remote.take_id(self.watched)
            self._remote.until(lambda: not self._remote.failsafe, _CLEARING)
        for name, old, _ in sorted(saved, key=lambda change: change.name != action):
            if not _same(present[name], old):
                yield self._set(Change(name, present[name], old))

    def _set(self, change: Change) -> Change:
        held = self._remote.set_parameter(change.name, change.new)
        if held is None or not _same(held, change.new):
            raise HamadaptError(f"{self.firmware.name} did not take {change.new:g} for {change.name}")
        return change

    @property
    def vehicle(self) -> str:
        """What tells this vehicle from others, in letters that suit a file's name."""
        board = f"-{self._board}" if self._board else ""
        return f"{self._remote.stack.name.lower()}-{self._remote.target[0]}{board}"

    def _save(self, path: Path, changes: list[Change]) -> None:
        """A value that we set earlier is not the user's own, so the one from before it stays in the file."""
        saved = {change.name: change for change in (self._load(path) if path.exists() else [])}
        for change in changes:
            earlier = saved.get(change.name)
            ours = earlier is not None and _same(earlier.new, change.old)
            saved[change.name] = change._replace(old=earlier.old) if earlier and ours else change
        rows = [{"name": name, "old": float(f"{old:.7g}"), "new": new} for name, old, new in saved.values()]
        write_toml(
            path,
            {"format": _FORMAT, "vehicle": self.vehicle, "parameter": rows},
            [f"Of {self.firmware.name} {self.version}. --restore-parameters sets each to `old`."],
        )

    def _load(self, path: Path) -> list[Change]:
        table = Table(read_toml(path, "parameter"), str(path), ("vehicle", "parameter"), _FORMAT)
        if (vehicle := table.text("vehicle")) != self.vehicle:
            raise table.error(f"it is of the vehicle {vehicle!r}, and this one is {self.vehicle!r}")
        roles = [rule.role for rule in rules(self.firmware, self._output)] + ["watched id"]
        ours = {name for role in roles for name in names_of(self._remote.stack.name, role)}
        saved: dict[str, Change] = {}
        for row in table.tables("parameter", Change._fields):
            change = Change(row.text("name"), row.number("old"), row.number("new"))
            if change.name not in ours or change.name in saved:
                raise row.error(f"{change.name!r} is given twice, or is none of {', '.join(sorted(ours))}")
            if change.old > _LARGEST:
                raise row.error(f"'old' must be at most {_LARGEST}, not {change.old:g}")
            saved[change.name] = change
        if not saved:
            raise table.error("it has no [[parameter]]")
        return list(saved.values())
