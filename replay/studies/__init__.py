"""The ISO's studies, on the user's own data."""
