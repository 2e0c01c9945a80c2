"""Benchmarks of ranking quality, speed and scale. Run each with `python -m benchmarks.NAME`."""
