"""Turn files and catalog tables into columns of cells, without knowing what the columns mean.

Start with `reader.py`. It lists a source's files, detects the format of each, and returns them as
`Part`s, whose rows `scans.py` delivers. The package `inputs` gives the cells their meaning.
"""
