"""Give the cells of the user's tables their meaning, and check them.

`table.py` finds the column that plays each role, such as `date` or `units`. `sales/` cleans the
sales, and sets aside rows that it cannot use. Every other table is read strictly by `typed.py`, and
then checked by the module that is named after it.
"""
