"""What readers are told: the public feed, and each participant's account."""
