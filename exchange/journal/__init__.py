"""What makes a market durable: its records, checkpoints and tokens, and its recovery from them."""
