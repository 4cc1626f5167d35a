"""Decide what a run does: its route, its jobs, and their outputs' names."""
