"""What each participant is paid and charged for an hour, in exact integers."""
