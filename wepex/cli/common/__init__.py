"""The options and the terminal output that several commands share."""
