"""Learn disturbance features from logs, and score them on other logs. Needs the `train` extra."""

from ._body import Body
from ._evaluate import evaluate
from ._train import train

__all__ = ["Body", "evaluate", "train"]
