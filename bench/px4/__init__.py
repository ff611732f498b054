"""The exported module, inside PX4's own simulator."""
