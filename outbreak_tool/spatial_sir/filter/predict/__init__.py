"""The prediction: from the state after one interval's counts to that before the next."""
