"""The commands that simulate, replay, import and study."""
