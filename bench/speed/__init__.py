"""The cost of a step and of training."""
