"""Parity-check matrices."""
