"""From a table to new cases by time and site."""
