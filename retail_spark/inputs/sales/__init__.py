"""From the cells of the sales table to rows on a calendar."""
