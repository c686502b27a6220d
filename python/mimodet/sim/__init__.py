"""Simulations: sweeps of flowgraphs, their results and their plots."""
