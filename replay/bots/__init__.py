"""Which bots a run has, and how they are hosted in its process."""
