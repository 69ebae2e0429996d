"""What the exchange and its traders both know: messages, rules, units and hours."""
