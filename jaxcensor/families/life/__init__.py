"""The law of a unit's life under a model: a family, then stresses, then rival causes.

Each is a `Life` that wraps simpler ones, and every method asks only a `Life`. A model that uses
none of the wrappers has the bare family, and compiles to just its formulas.
"""
