"""The transmitter and the receiver of our own link."""
