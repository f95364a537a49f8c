"""The update: conditioning the state on an interval's counts."""
