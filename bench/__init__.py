"""Simulations and timings that are too long for the tests. Run each as `python -m bench.NAME`."""
