"""Recordings of samples: SigMF and raw files."""
