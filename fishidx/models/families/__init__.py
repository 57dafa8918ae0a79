"""The distributions that the engine can fit."""
