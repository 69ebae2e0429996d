"""The self-contained HTML report of a simulation, a replay or a study."""
