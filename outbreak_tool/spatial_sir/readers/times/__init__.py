"""From a table's text to days, weeks or steps."""
