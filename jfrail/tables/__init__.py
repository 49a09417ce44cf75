"""From bytes to a table whose errors name the file and the line. Nothing here knows what a column means.

`source` unpacks and decodes a file, `layout` finds the table in it, `numerals` reads its numbers, and `table` joins
these steps in `read_table`. Nothing here imports JAX.
"""
