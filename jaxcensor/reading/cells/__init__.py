"""The second stage: the columns of a table, and the numbers and dates in their cells."""
