"""What every section shares: its flags and outputs, its workers, and the cache."""
