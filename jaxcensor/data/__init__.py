"""`Sample`, the one data type: rows of a life test, with their groups, covariates and causes.

`sample` puts the other modules together. Those know nothing of it, so the reader can use them.
"""
