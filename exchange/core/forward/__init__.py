"""The forward market: its state, the admission of bids, and the match at the end of a round."""
