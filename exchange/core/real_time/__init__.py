"""A closed hour on its way to delivery: schedules, the backstop, dispatches and meters."""
