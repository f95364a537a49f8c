"""The paper's posterior and its fit."""
