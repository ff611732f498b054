"""The pre-flight report: what this vehicle will do when something fails, in plain words."""

from dataclasses import dataclass

from ._parameters import Parameters
from ._remote import Remote

_STATIONS_ID = 255  # the default of QGroundControl, Mission Planner and MAVProxy
_ROLL_CALL = 1.5  # s. A ground station sends a heartbeat every second.
_PROBE_MARGIN = 1.0  # s beyond the failsafe's timeout, for ArduPilot to notice and to tell us
_LONGEST_PROBE = 30.0  # s of our clock, in case the autopilot's stands still
_SPARES_PILOT, _RELEASES_GRIPPER = 1 << 4, 1 << 5  # in FS_OPTIONS
_OVERRIDES_AUTO, _OVERRIDES_OFFBOARD = 1, 2  # in COM_RC_OVERRIDE

_RETURN = "climbs to its return height, flies home and lands (a hazard indoors)"
_ACTIONS = {
    "Brake": "brakes and holds its position",
    "Hold": "holds its position",
    "Position": "goes to Position mode, and follows the sticks",
    "Land": "lands where it is",
    "Return": _RETURN,
    "Retrace": f"flies back along its track or, if it cannot, {_RETURN}",
    "Retrace or Land": "flies back along its track or, if it cannot, lands",
    "Landing route": f"flies its mission's landing or, without one, {_RETURN}",
    "Altitude": "holds only its height, and DRIFTS until a pilot steers",
    "Descend": "descends to the ground, and drifts with the wind meanwhile",
    "Stabilized": "goes to a manual mode, and DRIFTS or FALLS unless the pilot flies it",
    "Terminate": "STOPS ITS MOTORS AND FALLS",
    "Disarm": "STOPS ITS MOTORS AND FALLS",
}
_MANUAL = ("Position", "Altitude", "Stabilized")
_NO_RC_ACTIONS = {1: "Hold", 2: "Return", 3: "Land", 5: "Terminate", 6: "Disarm"}  # of NAV_RCL_ACT
_IGNORES_STICKS = ", and ignores the sticks until the mode is changed"
_NO_RC = "nothing: it has no RC. Only a ground station or Ctrl-C can take it from this program"


@dataclass(frozen=True)
class Preflight:
    """The sentences go on from "If the program dies", and so on.

    Attributes:
        drift: Why the vehicle would drift or fall without us; empty if it would not.
        remedy: What would prevent that.
    """

    firmware: str
    rc: bool
    global_position: bool
    program_dies: str
    position_lost: str
    sticks_move: str
    flight_ends: str
    drift: str
    remedy: str

    @property
    def refusal(self) -> str:
        return (
            f"the vehicle would drift or fall if this program died, because {self.drift}. {self.remedy}; "
            "or accept that, with --allow-drift"
        )

    def __str__(self) -> str:
        has = [
            ("" if self.rc else "no ") + "RC",
            ("a" if self.global_position else "no") + " global position",
        ]
        return (
            f"{self.firmware}, with {' and '.join(has)}\n"
            f"  If this program dies or its link is cut: {self.program_dies}.\n"
            f"  If the position is lost: {self.position_lost}.\n"
            f"  If the pilot moves the sticks: {self.sticks_move}.\n"
            f"  When the flight ends: {self.flight_ends}."
        )


def report(remote: Remote, parameters: Parameters) -> Preflight:
    firmware = f"{parameters.firmware.name} {parameters.version}"
    forecast = _ardupilot(remote, parameters) if parameters.watched else _px4(remote, parameters)
    return Preflight(firmware, bool(remote.health.rc), remote.global_position, **forecast)


def _px4_action(parameters: Parameters, rc: bool, on_earth: bool, located: bool) -> str:
    """What follows when Offboard cannot go on. Before 1.17, it enters a manual mode even without RC."""
    action = chosen = parameters.firmware.loss_actions.get(int(parameters["loss action"]), "Position")
    if chosen in _MANUAL and not rc and "no RC action" in parameters.names:
        action = _NO_RC_ACTIONS.get(int(parameters["no RC action"]), "Return")
    if chosen == "Position" and not located:
        action = "Land" if parameters.get("estimator action") == 1 else "Altitude"
    if action in ("Hold", "Return") and not on_earth:
        action = "Land"
    return "Descend" if action == "Land" and not located else action


def _px4(remote: Remote, parameters: Parameters) -> dict[str, str]:
    rc, on_earth = bool(remote.health.rc), remote.global_position
    chosen, with_rc = (_px4_action(parameters, True, given, True) for given in (True, on_earth))
    action = _px4_action(parameters, rc, on_earth, True)
    dies = "goes to Position mode, and has no sticks to follow" if action == "Position" and not rc else ""
    dies = dies or _ACTIONS[action]
    if action != chosen:
        dies += f". It cannot use {chosen}, as it has no {'RC' if action != with_rc else 'global position'}"
    override = int(parameters["stick override"])
    sticks = "nothing, until the mode switch is moved (COM_RC_OVERRIDE)"
    if override & _OVERRIDES_OFFBOARD:
        sticks = "it goes to Position mode, and this program stops"
    ends = "Hold" if on_earth else "Position" if rc else "Land"
    ignored = ends == "Hold" and rc and not override & _OVERRIDES_AUTO
    name = parameters.names["loss action"]
    unsafe = action in ("Altitude", "Stabilized", "Terminate", "Disarm")
    cause = f"{name} chooses" if action == chosen else "it has no RC, and NAV_RCL_ACT chooses"
    kept = parameters["command timeout"]
    return {
        "program_dies": f"it keeps the last command for {kept:.3g} s, and then {dies}",
        "position_lost": f"it {_ACTIONS[_px4_action(parameters, rc, False, False)]}",
        "sticks_move": sticks if rc else _NO_RC,
        "flight_ends": f"it {_ACTIONS[ends]}" + _IGNORES_STICKS * bool(ignored),
        "drift": f"{cause} {action}" * unsafe,
        "remedy": f"Set {name} to 5 (Hold) or 4 (Land)" * unsafe,
    }


def _ardupilot(remote: Remote, parameters: Parameters) -> dict[str, str]:
    firmware, rc, names = parameters.firmware, remote.health.rc, parameters.names
    action = firmware.loss_actions.get(int(parameters["loss action"]), "Return")
    remedy = "Give --set-parameters"
    if action == "nothing":
        drift = f"{names['loss action']} is 0"
    elif remote.own_id is not None and remote.own_id not in parameters.watched:
        drift = f"its failsafe watches system id {parameters.watched[0]} ({names['watched id']}), not ours"
    else:
        drift = _hidden_by(remote, parameters)
        remedy = "Give the station another id, or this program one with --source-system 254 --set-parameters"
    if action not in ("Brake", "nothing") and not remote.global_position:
        action = "Land"
    dies = f"it keeps the last command for {parameters['command timeout']:.3g} s, "
    if drift:
        dies += f"and then levels and DRIFTS WITH THE WIND until someone changes the mode, because {drift}"
    else:
        dies += (
            f"drifts level until {parameters['loss timeout']:.3g} s have passed, and then {_ACTIONS[action]}"
        )
    ends = f"it {_ACTIONS['Brake']}" + _IGNORES_STICKS * bool(rc)
    if not drift:
        ends += ". Its failsafe then stays on, and it will not arm by RC until it is restarted"
        ends += ". That failsafe OPENS THE GRIPPER" * bool(
            int(parameters["failsafe options"]) & _RELEASES_GRIPPER
        )
    estimator = parameters["estimator action"]
    lost = _ACTIONS["Altitude" if estimator == 2 and rc else "Descend"]
    if parameters["estimator threshold"] <= 0 or (estimator == 0 and firmware.report_only):
        lost = "flies on a wrong position or DRIFTS, because its estimator's failsafe is off"
    return {
        "program_dies": dies,
        "position_lost": f"it {lost}",
        "sticks_move": "nothing, until the mode switch is moved" if rc else _NO_RC,
        "flight_ends": ends,
        "drift": drift,
        "remedy": remedy if drift else "",
    }


def _hidden_by(remote: Remote, parameters: Parameters) -> str:
    """What would keep ArduPilot's failsafe off when we are gone, if anything."""
    remote.until(lambda: remote.link.now() > remote.since + _ROLL_CALL, _ROLL_CALL)
    name, watched = parameters.names["watched id"], parameters.watched
    if rival := remote.rival(watched):
        return f"a ground station or other component also has system id {rival}, which {name} watches"
    # A station that routes our link, as MAVProxy does, shows no heartbeat: only the telemetry it wants.
    if not (remote.shared and _STATIONS_ID in watched):
        return ""
    options = int(parameters["failsafe options"])
    spared = options & _SPARES_PILOT and remote.airborne and remote.mode in remote.stack.unmoved
    if options & _RELEASES_GRIPPER or (remote.armed and not spared) or not _failsafe_ends(remote, watched):
        return f"a ground station may share this link with system id {_STATIONS_ID}, which {name} watches"
    if _failsafe_starts(remote, parameters["loss timeout"] + _PROBE_MARGIN):
        return ""
    return f"a ground station on this link also has system id {_STATIONS_ID}, which {name} watches"


def _failsafe_ends(remote: Remote, watched: range) -> bool:
    remote.take_id(watched)
    return remote.refresh_mode() and remote.until(lambda: not remote.failsafe, _PROBE_MARGIN)


def _failsafe_starts(remote: Remote, seconds: float) -> bool:
    """Hold our heartbeat back, as the end of any flight does. In these modes that moves nothing."""
    end, mode = remote.clock + seconds, (remote.mode, remote.armed)
    remote.beating = False
    try:
        remote.until(
            lambda: remote.failsafe or remote.clock > end or (remote.mode, remote.armed) != mode,
            _LONGEST_PROBE,
        )
        return remote.failsafe
    finally:
        remote.beating = True
