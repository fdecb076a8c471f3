"""The panel: one clean history per store and item, and what was on the shelf in each period.

`stage.pack_panel` builds it, `tables.PANEL` declares its columns, and a `Block` holds some of its
rows as NumPy arrays. In shapes, `past` counts the periods of history and `planned` those of the
plan.
"""
