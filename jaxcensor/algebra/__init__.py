"""Reading a formula, and rewriting it so that it stays accurate in both tails.

Text (`parsing`) or a function (`tracing`) becomes a `Formula`, which is plain data. That is read
into an `Expression`, on which `calculus`, `limits`, `pieces` and `stable` work, and `evaluation`
computes the result.
"""
