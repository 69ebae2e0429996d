"""How a built-in bot plans over the open hours, from its own data and the public feed."""
