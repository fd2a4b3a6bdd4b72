"""Turn field records, as they are kept, into life data: dates in service and of failure, and warranty tables."""
