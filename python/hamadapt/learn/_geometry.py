"""Rotations in torch, batched over leading dimensions, with finite gradients everywhere."""

from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor


def hat(vector: Tensor) -> Tensor:
    """The matrix of the cross product: hat(a) @ b = a × b."""
    x, y, z = vector.unbind(-1)
    zero = torch.zeros_like(x)
    return torch.stack([zero, -z, y, z, zero, -x, -y, x, zero], -1).unflatten(-1, (3, 3))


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
    rows, columns = matrix.shape[-2:]
    spread, gather = _product_matrices(rows, columns, vector.dtype, vector.device)
    return (matrix.flatten(-2) * (vector @ spread)) @ gather


@cache
def _product_matrices(
    rows: int, columns: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    spread, gather = (torch.eye(size, dtype=dtype, device=device) for size in (columns, rows))
    return spread.repeat(1, rows), gather.repeat_interleave(columns, 0)


class Bilinear:
    """A function that is linear in each of two vectors, as three plain matrix products.

    Torch is slow along dimensions of three, and this is several times faster than cross products.
    """

    def __init__(
        self, function: Callable[[Tensor, Tensor], Tensor], left: int, right: int, like: Tensor
    ) -> None:
        a, b = (torch.eye(size).to(like) for size in (left, right))
        a, b = a.repeat_interleave(right, 0), b.repeat(left, 1)
        table = function(a, b)
        used = table.any(1)
        self._left, self._right, self._table = a[used].T, b[used].T, table[used]

    def __call__(self, left: Tensor, right: Tensor) -> Tensor:
        return ((left @ self._left) * (right @ self._right)) @ self._table
