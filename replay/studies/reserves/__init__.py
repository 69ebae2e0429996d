"""The reserve study: how to auction reserves."""
