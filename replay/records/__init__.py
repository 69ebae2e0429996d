"""Reading a stored market: statements, the audit, verification and the monitor's findings."""
