"""Readers and writers, grouped by subject. `archives` and `text` serve all groups."""
