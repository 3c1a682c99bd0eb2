"""Private. Parameter layout, the likelihood and derived quantities."""
