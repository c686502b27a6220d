"""The blocks of the 5G NR uplink."""
