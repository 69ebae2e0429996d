"""The files that streams and recordings are kept in."""
