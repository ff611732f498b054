"""The searches that give the default gains and those of the baselines."""
