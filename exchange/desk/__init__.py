"""The ISO's desk: it works out, beside the core, what the ISO posts."""
