"""Arming, taking off, changing modes and handing back, so that a pilot's change of mode always wins.

A mode is asked for only just after a heartbeat that shows the mode that we expect. Once another one
has been seen, none is ever asked for again.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ._link import mavlink
from ._outcome import Stop
from ._remote import Remote
from ._setpoints import send_position, send_stop
from ._state import Estimate

_READY_WAIT = 120.0  # s for the checks before arming to pass. ArduPilot's take 45 s from its start.
_RETRY = 2.0  # s
_LEAD_IN = 1.2  # s of setpoints, which PX4 wants to see before it enters Offboard
_DEAF = 1.0  # s without an echo, of ten probes a second
_SILENT = 3.0  # s without any message
LEAST_RATE = 28.0  # Hz: the controller's 30, less the error of measuring it
_HOVER_SPEED = 1.0  # m/s, the most at which we take over from a pilot
_CLEARANCE, _LEVEL = 0.3, 0.01  # m: from the ground, and the dip of a path that counts as none
_STILL = 0.3  # m/s
_STILL_WAIT = 30.0  # s
_NEAR = 0.3  # m from the take-off's height, or a tenth of that height, where ArduPilot ends its climb
_SLOWEST = 0.2  # m/s of climb, to bound the wait for one
_SETTLING = 0.5  # s, for the estimator's next reports to come
KILLED = "the kill switch or a flight termination has stopped the motors"
LOST = "the autopilot's estimator has lost its position or velocity"


def require_ours(remote: Remote) -> None:
    if remote.changed_to:
        raise Stop("mode", f"the pilot or a failsafe changed the mode to {remote.changed_to}")


def require_flyable(remote: Remote) -> None:
    """What must hold at every moment of a flight."""
    if remote.health.killed:
        raise Stop("killed", KILLED)
    require_ours(remote)
    now = remote.link.now()
    if not remote.armed:
        raise Stop("disarmed", "the vehicle was disarmed")
    if now - remote.state_time > remote.timeout:
        raise Stop("stale", f"no usable state has come for {now - remote.state_time:.2f} s")
    if now - remote.echo_time > _DEAF + remote.timeout:
        raise Stop("stale", f"the autopilot has not heard us for {now - remote.echo_time:.1f} s")
    if not remote.health.located:
        raise Stop("estimator", LOST)
    if remote.health.glitch:
        raise Stop("estimator", "the autopilot's estimator reports a glitch of its position sensor")
    if rival := remote.rival(remote.alone_in):
        raise Stop("station", f"a ground station has joined with system id {rival}, and would hide our loss")
    if remote.failsafe:
        raise Stop("failsafe", f"the autopilot reports a failsafe{remote.said()}")


def next_state(remote: Remote) -> Estimate:
    while True:
        state = remote.poll()
        require_flyable(remote)
        if state:
            return state


def _fly_until(remote: Remote, done: Callable[[Estimate], bool], seconds: float, failure: str) -> None:
    end = next_state(remote).stamp + seconds
    while not done(state := next_state(remote)):
        if state.stamp > end:
            raise Stop("refused", f"{failure} in {seconds:.0f} s{remote.said()}")


def _pause(remote: Remote, seconds: float) -> None:
    remote.until(lambda: remote.changed_to, seconds)
    require_ours(remote)


def change_mode(remote: Remote, mode: str) -> bool:
    """Whether the autopilot is then in `mode`."""
    fields = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, *remote.stack.mode_fields(remote.stack.modes[mode])
    for _ in range(3):
        if not remote.refresh_mode() or remote.changed_to:
            return False
        if remote.round_trip > remote.timeout:  # The heartbeat is too old to rule out a change by the pilot.
            remote.until(lambda: remote.round_trip <= remote.timeout, _RETRY / 2)
            continue
        if remote.mode == mode:
            break
        remote.expected = (remote.mode, mode)
        if (accepted := remote.command(mavlink.MAV_CMD_DO_SET_MODE, *fields)) is not None:
            remote.until(lambda: remote.mode == mode or remote.changed_to, _RETRY * accepted)
            break
    if remote.mode == mode:
        remote.expected = (mode,)
    return remote.mode == mode and not remote.changed_to


def _enter(remote: Remote) -> bool:
    remote.setpoint = partial(send_stop, remote)
    _pause(remote, _LEAD_IN)
    entered = change_mode(remote, remote.stack.ours)
    require_ours(remote)
    return entered


def _lacking(remote: Remote) -> str:
    """What we must know before a flight, and do not yet."""
    known = {
        "answer to TIMESYNC": remote.echo_time > -math.inf,
        "position": remote.flowing and not math.isnan(remote.round_trip + remote.rate),
        "report of its estimator": remote.health.located is not None,
        "position that its estimator trusts": remote.health.trusted,
        "report of its RC, in SYS_STATUS": remote.health.rc is not None,
        "landed state, in EXTENDED_SYS_STATE": remote.airborne is not None,
    }
    return next((what for what, given in known.items() if not given), "")


def wait_for_estimate(remote: Remote, patient: bool) -> None:
    """Only a vehicle on the ground may need long."""
    if remote.until(lambda: not _lacking(remote), _READY_WAIT if patient else _SILENT):
        remote.until(lambda: remote.global_position or not remote.health.absolute, _SETTLING)


def require_estimate(remote: Remote) -> None:
    if lacking := _lacking(remote) if remote.refresh_mode() else "heartbeat":
        raise Stop("refused", f"the autopilot gives no {lacking}{remote.said()}")
    if remote.round_trip > remote.timeout:
        raise Stop("refused", f"the link is too slow: a state's round trip takes {remote.round_trip:.2f} s")
    require_rate(remote.rate)


def require_rate(rate: float) -> None:
    if rate < LEAST_RATE:
        raise Stop(
            "refused", f"states come at {rate:.0f} Hz, and 30 are needed; use a faster link or computer"
        )


def require_start(remote: Remote, take_off: float | None, dip: float) -> None:
    """Refuse, with nothing sent, unless a path that goes `dip` metres down can start from here."""
    if remote.health.killed:
        raise Stop("refused", KILLED)
    require_ours(remote)
    flying, taking_off = remote.armed and remote.airborne, take_off is not None
    if taking_off and flying:
        raise Stop("refused", "the vehicle is in the air already; leave out --take-off")
    if not (taking_off or flying):
        raise Stop("refused", "the vehicle is on the ground; hover it first, or give --take-off HEIGHT")
    if flying and remote.mode not in remote.stack.hovers:
        hovers = ", ".join(remote.stack.hovers)
        raise Stop("refused", f"the vehicle is in {remote.mode}, and is taken over only from {hovers}")
    if flying and remote.state and remote.state.speed > _HOVER_SPEED:
        raise Stop("refused", f"the vehicle moves at {remote.state.speed:.1f} m/s; let it hover first")
    height = remote.height if take_off is None else take_off
    if (taking_off or dip > _LEVEL) and height < dip + _CLEARANCE:
        needs = f"needs a height of {dip + _CLEARANCE:.2f} m, not {height:.2f}"
        raise Stop("refused", f"the path goes {abs(dip):.2f} m below its start, so it {needs}")
    remote.expected = (remote.mode,)


def take_over(remote: Remote) -> None:
    """From a hover, into our mode, with the autopilot's own position controller still holding it."""
    # Our heartbeat ends the failsafe that its absence since an earlier flight has raised.
    remote.until(lambda: not remote.failsafe, _RETRY)
    require_flyable(remote)
    if not _enter(remote):
        raise Stop("refused", f"the autopilot will not enter {remote.stack.ours}{remote.said()}")
    _fly_until(remote, lambda state: state.speed < _STILL, _STILL_WAIT, "the vehicle did not come to rest")


def take_off(remote: Remote, height: float) -> None:
    """Arm, and climb under the autopilot's own control."""
    end = remote.link.now() + _READY_WAIT
    while not (_enter(remote) and remote.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1) is not False):
        if remote.link.now() > end:
            raise Stop("refused", f"the autopilot will not arm in {remote.stack.ours}{remote.said()}")
    if not remote.until(lambda: remote.armed, _RETRY + remote.timeout):
        raise Stop("refused", f"the autopilot did not arm{remote.said()}")
    remote.texts.clear()
    remote.until(lambda: not remote.failsafe, _RETRY)
    top = next_state(remote).position + np.array([0, 0, height])
    if remote.stack.guided_take_off:
        remote.setpoint = None  # One would end the climb.
        if remote.command(mavlink.MAV_CMD_NAV_TAKEOFF, *[0] * 6, height) is False:
            raise Stop("refused", f"the autopilot will not take off{remote.said()}")
    else:
        remote.setpoint = partial(send_position, remote, top)
    near = min(max(_NEAR, height / 10), height / 2)
    _fly_until(
        remote,
        lambda state: abs(state.position[2] - top[2]) < near and state.speed < _STILL,
        _STILL_WAIT + height / _SLOWEST,
        f"the vehicle did not come to rest at {height:g} m",
    )
    remote.setpoint = partial(send_position, remote, top)


def hand_back(remote: Remote) -> None:
    """Stop the vehicle within our mode, which cannot override a pilot; and only then leave that mode.

    If the autopilot cannot be heard, no mode is asked for. We fall silent, and its own failsafe acts.
    """
    try:
        if remote.changed_to or remote.stack.ours not in remote.expected:
            return
        remote.setpoint = partial(send_stop, remote)
        send_stop(remote)
        if not remote.refresh_mode() or remote.changed_to or remote.mode != remote.stack.ours:
            return
        if remote.armed and remote.airborne:
            if remote.health.located:  # Without a position, its own failsafe does what its owner chose.
                any(change_mode(remote, mode) for mode in remote.stack.holds)
        elif remote.armed:  # Both refuse this in the air.
            remote.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0, tries=3)
            remote.refresh_mode()
    finally:
        remote.setpoint = None


def is_heard(remote: Remote) -> bool:
    return remote.link.now() - remote.heard_time < _SILENT + remote.timeout


def settle(remote: Remote, seconds: float) -> None:
    """If the vehicle is still in our mode, give its failsafe that long to act. Then hear how it ended."""
    remote.until(
        lambda: remote.mode != remote.stack.ours or not remote.armed or not is_heard(remote), seconds
    )
    remote.until(lambda: False, _SETTLING)


def holds_position(remote: Remote) -> bool:
    health = remote.health
    sound = remote.flowing and health.located and not (health.glitch or health.killed)
    return bool(sound and remote.armed and remote.mode in remote.stack.steady)


def land(remote: Remote) -> bool:
    """Whether the vehicle is down and disarmed."""
    if not change_mode(remote, "Land"):
        return False
    remote.until(lambda: not remote.armed or remote.changed_to or not is_heard(remote), math.inf)
    if not remote.armed:  # PX4 then goes back to an earlier mode.
        remote.expected, remote.changed_to = (), None
    return not remote.armed


def needs_heartbeat(remote: Remote) -> bool:
    """Whether ArduPilot's failsafe would undo someone's choice of mode if we left now."""
    chosen = remote.changed_to is not None or remote.mode != remote.stack.ours
    return remote.armed and chosen and remote.mode not in remote.stack.unmoved and is_heard(remote)
