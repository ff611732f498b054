"""The experiments of Duong and Atanasov, arXiv:2109.09974. Needs the `train` extra; see docs/paper.md."""

from ._pendulum import pendulum
from ._quadrotor import quadrotor

__all__ = ["pendulum", "quadrotor"]
