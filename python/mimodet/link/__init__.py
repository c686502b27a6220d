"""Our own MIMO-OFDM link: its frame, and what its receiver adds to `ofdm`. See docs/ofdm.md."""
