"""The units, hours and names in which every message is written."""
