"""The market as a state machine: a command goes in, events come out."""
