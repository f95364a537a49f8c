"""The sites, their links and their positions."""
