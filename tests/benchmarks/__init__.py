"""Benchmarks, as ratios to a peer in the same run: `python -m tests.benchmarks [GROUP...]`."""
