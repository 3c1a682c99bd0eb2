"""From a file or a frame to a `Sample`, in four stages.

1. `sources` gets the bytes, and their text.
2. `cells` finds the table's columns, and the numbers and dates in them.
3. `roles` decides what each column is for.
4. `sample` makes rows of a life test from them.

`files.read` runs the first two, and `interpretation` the others. A frame joins at the second.
A stage in doubt lists the possible readings (`advice`), and `interpretation` tries each of them.
"""
