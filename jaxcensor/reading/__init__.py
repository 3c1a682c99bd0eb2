"""From a file or a frame to a `Sample`, in four stages.

1. `sources` gets the bytes, and their text.
2. `cells` finds the table's columns, and the numbers and dates in them.
3. `roles` decides what each column is for.
4. `sample` makes rows of a life test from them.

`files.read` runs the first two, and `interpretation` the others, on a `Table`. A frame joins at
the second. Whatever a table leaves open, at any stage, is a `Doubt`.
"""
