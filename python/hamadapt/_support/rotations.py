"""Rotations as unit quaternions (x, y, z, w), body to world, with NumPy alone.

Every function takes one value or an array of them, with the components along the last axis.
"""

import numpy as np
from numpy.typing import ArrayLike

from .types import Array

_SWAP_WORLD = np.sqrt([0.5, 0.5, 0.0, 0.0])  # half a turn about (1, 1, 0): NED to ENU, and back
_SWAP_BODY = np.array([1.0, 0.0, 0.0, 0.0])  # half a turn about x: FRD to FLU, and back
_TINY = 1e-300


def _floats(values: ArrayLike) -> Array:
    return np.asarray(values, dtype=float)


def normalized(q: ArrayLike) -> Array:
    return _floats(q) / np.linalg.norm(_floats(q), axis=-1, keepdims=True)


def multiply(first: ArrayLike, second: ArrayLike) -> Array:
    """The quaternion of R(first) R(second)."""
    a, b = _floats(first), _floats(second)
    vector = a[..., 3:] * b[..., :3] + b[..., 3:] * a[..., :3] + np.cross(a[..., :3], b[..., :3])
    scalar = a[..., 3:] * b[..., 3:] - (a[..., :3] * b[..., :3]).sum(axis=-1, keepdims=True)
    return np.concatenate([vector, scalar], axis=-1)


def inverse(q: ArrayLike) -> Array:
    return _floats(q) * [-1, -1, -1, 1]


def rotate(q: ArrayLike, vector: ArrayLike) -> Array:
    """R v: from the body frame to the world's."""
    q, v = _floats(q), _floats(vector)
    twice = 2 * np.cross(q[..., :3], v)
    return v + q[..., 3:] * twice + np.cross(q[..., :3], twice)


def unrotate(q: ArrayLike, vector: ArrayLike) -> Array:
    """Rᵀ v: from the world frame to the body's."""
    return rotate(inverse(q), vector)


def to_matrix(q: ArrayLike) -> Array:
    """R, (..., 3, 3). The quaternion may have any length but zero."""
    x, y, z, w = np.moveaxis(normalized(q), -1, 0)
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def from_euler(angles: ArrayLike) -> Array:
    """From (roll, pitch, yaw), with R = Rz(yaw) Ry(pitch) Rx(roll)."""
    half = np.moveaxis(_floats(angles), -1, 0) / 2
    (cr, cp, cy), (sr, sp, sy) = np.cos(half), np.sin(half)
    parts = [
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    ]
    return np.stack(parts, axis=-1)


def from_yaw(yaw: ArrayLike) -> Array:
    """Rz(yaw)."""
    return from_euler(_floats(yaw)[..., None] * [0, 0, 1])


def yaw_of(q: ArrayLike) -> Array:
    """The heading of the body's x axis, from -π to π."""
    x, y, z, w = np.moveaxis(_floats(q), -1, 0)
    return np.arctan2(2 * (x * y + z * w), w * w + x * x - y * y - z * z)


def tilt_of(q: ArrayLike) -> Array:
    """The angle between the body's z axis and the world's."""
    x, y, z, w = np.moveaxis(_floats(q), -1, 0)
    return 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))


def from_rotation_vector(vector: ArrayLike) -> Array:
    v = _floats(vector)
    angle = np.linalg.norm(v, axis=-1, keepdims=True)
    return np.concatenate([v * np.sinc(angle / (2 * np.pi)) / 2, np.cos(angle / 2)], axis=-1)


def to_rotation_vector(q: ArrayLike) -> Array:
    """Axis times angle, of the shorter way round."""
    q = _floats(q)
    sine = np.linalg.norm(q[..., :3], axis=-1, keepdims=True)
    angle = 2 * np.arctan2(sine, np.abs(q[..., 3:]))
    return q[..., :3] * np.copysign(angle / np.maximum(sine, _TINY), q[..., 3:])


def turn_between(start: ArrayLike, end: ArrayLike) -> Array:
    """The rotation vector from one attitude to another, in the body frame."""
    return to_rotation_vector(multiply(inverse(start), end))


def unflipped(q: Array) -> Array:
    """A series (n, 4) of the same attitudes, with signs that allow interpolation."""
    signs = np.where((q[1:] * q[:-1]).sum(axis=1) < 0, -1.0, 1.0)
    return q * np.cumprod(np.append(1.0, signs))[:, None]


def swap_world(vector: ArrayLike) -> Array:
    """North-east-down to east-north-up, and back."""
    return _floats(vector)[..., [1, 0, 2]] * [1, 1, -1]


def swap_body(vector: ArrayLike) -> Array:
    """Forward-right-down to forward-left-up, and back."""
    return _floats(vector) * [1, -1, -1]


def swap_attitude(q: ArrayLike, *, world: bool = True, body: bool = True) -> Array:
    """An attitude with its world frame, its body frame or both swapped as above, in either direction."""
    swapped = multiply(_SWAP_WORLD, q) if world else _floats(q)
    return multiply(swapped, _SWAP_BODY) if body else swapped
