"""Private. Reading a formula, and rewriting it so that rounding spares its tails.

Text (`parsing`) or a function (`tracing`) becomes a `Formula`, which is plain data. That is read
into an `Expression`, on which `calculus` and `stable` work, and `evaluation` computes the result.
"""
