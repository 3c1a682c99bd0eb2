"""Private. Survival curves that assume no family."""
