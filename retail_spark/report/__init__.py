"""The HTML report: `gather` reads a few rows of each table, and `page` lays them out."""
