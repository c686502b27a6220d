"""Packet captures, in files and pipes."""
