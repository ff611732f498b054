"""Announcing ourselves on a link, and finding the vehicle on it."""

import math

from .._support.errors import HamadaptError
from ._link import Link, Message, mavlink
from ._stacks import STACKS

TICK = 0.02  # s, the longest that we wait without sending what is due
HEARTBEAT_PERIOD = 0.25  # s. ArduPilot's failsafe waits 2 s for one, and a simulator's seconds are short.
_ROLL_CALL = 1.1  # s, in which every vehicle on a link sends a heartbeat
_MULTIROTORS = (
    *(mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_TYPE_HEXAROTOR, mavlink.MAV_TYPE_OCTOROTOR),
    *(mavlink.MAV_TYPE_TRICOPTER, mavlink.MAV_TYPE_DECAROTOR, mavlink.MAV_TYPE_DODECAROTOR),
)
_ON_THE_GROUND = (mavlink.MAV_TYPE_GCS, mavlink.MAV_TYPE_ANTENNA_TRACKER)


def beat(link: Link) -> None:
    kind, active = mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_STATE_ACTIVE
    link.codec.heartbeat_send(kind, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, active)


def _is_vehicle(message: Message) -> bool:
    """A gimbal, a camera or an antenna tracker may also name PX4 or ArduPilot in its heartbeat."""
    if message.get_type() != "HEARTBEAT" or message.autopilot not in STACKS:
        return False
    autopilot = message.get_srcComponent() == mavlink.MAV_COMP_ID_AUTOPILOT1
    return message.type in _MULTIROTORS or (autopilot and message.type not in _ON_THE_GROUND)


def find(link: Link, system: int | None, wait: float) -> Message:
    """The heartbeat of the one vehicle that is meant."""
    found: dict[int, Message] = {}
    end, due = link.now() + wait, -math.inf
    while (now := link.now()) < end and system not in found:
        if now >= due:
            beat(link)
            due = now + HEARTBEAT_PERIOD
        for message in link.receive(TICK):
            if _is_vehicle(message):
                end = end if found or system is not None else now + _ROLL_CALL
                found[message.get_srcSystem()] = message
    signing = link.codec.signing
    if not found and signing.secret_key and link.codec.total_receive_errors:
        how = (
            "are signed with another key, or its clock is far behind"
            if signing.sig_count
            else "are not signed"
        )
        raise HamadaptError(f"the packets on {link.url} {how}; check --signing-key, and the autopilot's key")
    if not found:
        raise HamadaptError(
            f"no heartbeat of PX4 or ArduPilot came over {link.url} in {wait:g} s; check the address, or the "
            "port's baud rate and that it speaks MAVLink 2"
        )
    if system not in found and (system is not None or len(found) > 1):
        raise HamadaptError(f"{link.url} has the systems {sorted(found)}; choose one of them with --system")
    heartbeat = found[next(iter(found)) if system is None else system]
    if heartbeat.type not in _MULTIROTORS:
        raise HamadaptError(f"the vehicle on {link.url} is no multirotor: its MAV_TYPE is {heartbeat.type}")
    return heartbeat
