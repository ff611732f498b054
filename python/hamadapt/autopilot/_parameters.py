"""The autopilot's parameters, held against its stack's rules."""

import warnings
from collections.abc import Iterator

from .._support.errors import HamadaptError, HamadaptWarning
from ._outcome import Stop
from ._remote import Remote
from ._stacks import Rule


def _wrong(remote: Remote, output: str) -> Iterator[tuple[Rule, float, float]]:
    for rule in remote.stack.rules(output):
        if (value := remote.parameter(rule.name)) is None:
            raise HamadaptError(
                f"{remote.stack.name} does not tell its parameter {rule.name}; check that it hears us, and "
                "that it is not too old to have it"
            )
        if (wanted := rule.wanted(value)) is not None:
            yield rule, value, wanted


def require_right(remote: Remote, output: str) -> None:
    wrong = _wrong(remote, output)
    if lines := [f"  set {rule.name} to {new:g} (it is {old:g}): {rule.why}\n" for rule, old, new in wrong]:
        raise HamadaptError(
            f"{remote.stack.name}'s parameters are not safe to fly with:\n{''.join(lines)}"
            "Set them yourself, or give --set-parameters."
        )


def set_right(remote: Remote, output: str) -> Iterator[tuple[str, float, float]]:
    """The name, old value and new value of each, once the autopilot has confirmed it."""
    for rule, value, wanted in list(_wrong(remote, output)):
        held = remote.set_parameter(rule.name, wanted)
        if held is None or rule.wanted(held) is not None:
            raise HamadaptError(f"{remote.stack.name} did not take {wanted:g} for {rule.name}")
        yield rule.name, value, wanted


def be_watched(remote: Remote) -> None:
    """Take the system id whose silence starts ArduPilot's failsafe."""
    names = remote.stack.watched_system
    system = next((value for name in names if (value := remote.parameter(name)) is not None), None)
    if system is None:
        raise Stop("refused", f"{remote.stack.name} does not tell its parameter {' or '.join(names)}")
    if int(system) in remote.stations:
        warnings.warn(
            f"a ground station has system id {system:g} too, so if this program or its link fails, the "
            "vehicle will level and drift, not brake: be ready to change its mode",
            HamadaptWarning,
            stacklevel=4,
        )
    remote.link.codec.srcSystem = int(system)
