"""The base class that runs any receiver as a block."""
