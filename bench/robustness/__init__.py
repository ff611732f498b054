"""Wrong files, poor signals, faults and random missions."""
