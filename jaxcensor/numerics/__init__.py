"""Private. Numerical tools that know no statistics."""
