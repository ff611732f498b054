"""Single rotations in plain arithmetic. SciPy's would take most of a flight's time."""

from math import asin, atan2, cos, sin

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def matrix_of(quaternion: Array) -> Array:
    x, y, z, w = quaternion.tolist()
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * (w * cross + cross @ cross) / (x * x + y * y + z * z + w * w)


def angles_of(matrix: Array) -> Array:
    """Roll, pitch and yaw."""
    return np.array([atan2(*matrix[2, 1:]), -asin(matrix[2, 0]), atan2(matrix[1, 0], matrix[0, 0])])


def quaternion_of(angles: Array) -> Array:
    (sr, cr), (sp, cp), (sy, cy) = ((sin(angle / 2), cos(angle / 2)) for angle in angles.tolist())
    return np.array(
        [
            sr * cp * cy - cr * sp * sy,
            cr * sp * cy + sr * cp * sy,
            cr * cp * sy - sr * sp * cy,
            cr * cp * cy + sr * sp * sy,
        ]
    )
