"""The moment filter, which is not in the paper: it takes in the counts as they come."""
