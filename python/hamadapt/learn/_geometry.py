"""Rotations in torch, batched over leading dimensions, with finite gradients everywhere."""

import torch
from torch import Tensor


def hat(vector: Tensor) -> Tensor:
    """The matrix of the cross product: hat(a) @ b = a × b."""
    x, y, z = vector.unbind(-1)
    zero = torch.zeros_like(x)
    return torch.stack([zero, -z, y, z, zero, -x, -y, x, zero], -1).unflatten(-1, (3, 3))


def rotation_matrix(quaternion_xyzw: Tensor) -> Tensor:
    """R = I + 2 (w K + K²) / |q|², with K = hat(x, y, z)."""
    skew = hat(quaternion_xyzw[..., :3])
    gain = 2 / quaternion_xyzw.square().sum(-1)[..., None, None]
    identity = torch.eye(3, dtype=skew.dtype, device=skew.device)
    return identity + gain * (quaternion_xyzw[..., 3, None, None] * skew + skew @ skew)


def rotation_log(rotation: Tensor) -> Tensor:
    """The rotation vector, through the best-conditioned of the four multiples of the quaternion."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = rotation.flatten(-2).unbind(-1)
    products = torch.stack(  # 4 q qᵀ
        [
            *(1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
            *(xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
            *(xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
            *(zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
        ],
        -1,
    ).unflatten(-1, (4, 4))
    best = products.diagonal(dim1=-2, dim2=-1).max(-1).indices
    quaternion = products.take_along_dim(best[..., None, None], -2).squeeze(-2)
    quaternion = torch.where(quaternion[..., 3:] < 0, -quaternion, quaternion)
    axis, cosine = quaternion[..., :3], quaternion[..., 3:]
    squared = axis.square().sum(-1, keepdim=True)
    # Neither branch may see the other's singularity: 0 × NaN would reach the gradient.
    small = squared < torch.finfo(rotation.dtype).eps
    sine = torch.where(small, 1.0, squared).sqrt()
    ratio = torch.where(small, 1 / torch.where(small, cosine, 1.0), torch.atan2(sine, cosine) / sine)
    return 2 * ratio * axis


def times(matrix: Tensor, vector: Tensor) -> Tensor:
    """matrix @ vector, for batches of small matrices."""
    return (matrix * vector[..., None, :]).sum(-1)
