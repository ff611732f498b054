"""The benchmarks, in a folder for each subject. Run one from the checkout: `python -m bench.speed.step`."""
