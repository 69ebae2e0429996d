"""How a posted price moves."""
