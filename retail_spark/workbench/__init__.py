"""A local web page over the output folder. It starts no Spark."""
