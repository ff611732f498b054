"""The quaternion helpers against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from hamadapt._support import rotations as ours

A, B = Rotation.random(50, 1), Rotation.random(50, 2)
V = np.random.default_rng(0).normal(size=(50, 3))


def same(quaternion, rotation):
    assert_allclose(Rotation.from_quat(quaternion).as_matrix(), rotation.as_matrix(), atol=1e-12)


@pytest.mark.parametrize("rows", [slice(None), 3])
def test_one_rotation_or_many(rows):
    a, b, v = A[rows], B[rows], V[rows]
    q = a.as_quat()
    same(ours.multiply(q, b.as_quat()), a * b)
    same(ours.from_euler(v), Rotation.from_euler("xyz", v))
    same(ours.from_rotation_vector(v), Rotation.from_rotvec(v))
    same(ours.from_yaw(v[..., 2]), Rotation.from_rotvec(v * [0, 0, 1]))
    assert_allclose(ours.rotate(q, v), a.apply(v))
    assert_allclose(ours.unrotate(q, v), a.inv().apply(v))
    assert_allclose(ours.to_matrix(3 * q), a.as_matrix())
    assert_allclose(ours.yaw_of(q), a.as_euler("xyz")[..., 2])
    assert_allclose(np.cos(ours.tilt_of(q)), a.as_matrix()[..., 2, 2])
    assert_allclose(ours.turn_between(q, -b.as_quat()), (a.inv() * b).as_rotvec())


@pytest.mark.parametrize("angle", [0, 1e-9, np.pi - 1e-6])
def test_rotation_vectors_at_the_singular_angles(angle):
    vector = angle * V / np.linalg.norm(V, axis=1, keepdims=True)
    assert_allclose(ours.to_rotation_vector(ours.from_rotation_vector(vector)), vector, atol=1e-15)


def test_swapped_frames_describe_the_same_motion():
    swapped = ours.swap_attitude(A.as_quat())
    assert_allclose(ours.rotate(swapped, ours.swap_body(V)), ours.swap_world(A.apply(V)))
    same(ours.swap_attitude(swapped), A)
    assert ours.yaw_of(ours.swap_attitude([0, 0, 0, 1])) == pytest.approx(np.pi / 2)  # nose north
