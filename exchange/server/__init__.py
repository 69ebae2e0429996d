"""The live exchange: gateway, queue, core, journal, then answers and feeds."""
