"""The estimators of `jc.fit`. Each is a function of a `Task`, entered in `methods.catalogue`.

Spacings and least squares give the likelihood's solver another criterion to maximize.
"""
