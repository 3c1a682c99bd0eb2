"""What makes two studies the same: equal numbers, and code that gives equal values at probes.

Folders hold these values, so a change to any probe needs a new format.
"""
