"""Running a market from files: scenarios, importers, simulation and its benchmark."""
