"""Penalised smooths: how they are written, and their bases."""
