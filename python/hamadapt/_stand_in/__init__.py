"""An imitation of PX4 or ArduPilot, for rehearsals and tests. It flies the built-in simulator's plant."""
