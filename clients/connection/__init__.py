"""A client's socket and its retries. Nothing here knows of trading."""
