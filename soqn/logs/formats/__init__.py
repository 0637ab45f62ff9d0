"""The formats that a log comes in. Each is turned into a `Table` of text cells, and knows nothing of arrivals."""
