"""Stage 4: what a checked fit shows, as tables, sentences and files for other tools."""
