"""Result folders: written whole, kept in a history, and opened again."""
