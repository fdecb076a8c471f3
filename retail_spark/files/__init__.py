"""From bytes to columns of cells: storage, encodings, CSV, Parquet and workbooks."""
