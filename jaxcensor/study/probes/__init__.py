"""Recognizing a user's code by the values that it gives at fixed arguments, called probes.

Folders hold these values, so a change to any probe needs a new format.
"""
