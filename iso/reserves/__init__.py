"""Reserve requirements, and the auctions that buy reserves."""
