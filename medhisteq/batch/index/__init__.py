"""The CSV file of --index."""
