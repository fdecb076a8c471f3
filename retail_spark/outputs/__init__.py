"""Write a run's tables to the output folder, so that a failure never harms earlier results.

Start with `publish.py`. It locks the folder with `claim.py`, writes each table with `stored.py`,
and swaps the tables into place with `journal.py`.
"""
