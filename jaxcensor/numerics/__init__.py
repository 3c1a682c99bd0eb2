"""Numerical tools that know no statistics: ascent, roots, quadrature, batching and compiling."""
