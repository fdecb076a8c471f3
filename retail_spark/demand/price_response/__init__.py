"""The job `price-response`: an ensemble for sales that are often zero, and price elasticities."""
