"""Reading and writing users' files, and reporting errors and progress."""
