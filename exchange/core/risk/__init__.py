"""The checks on a participant before its bid may rest: halts, credit and account size."""
