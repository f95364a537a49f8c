"""What the report's prose, in paper/text, is filled in with."""
