"""The ISO's desk: it works out, beside the core, what the ISO posts. It never sees a cost."""
