"""Stages 1 and 2: pose the problem (`problem`), and run the filter or the emulator (`methods`)."""
