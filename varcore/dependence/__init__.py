"""How the margins move together."""
