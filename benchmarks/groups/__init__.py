"""Groups of rows.

Each module's `ROWS` maps the name of a row to a function from a `Clock` to a `Row`. Its docstring
is printed under the tables.
"""
