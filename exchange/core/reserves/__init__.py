"""The forward markets for ancillary services, in which the ISO is the buyer."""
