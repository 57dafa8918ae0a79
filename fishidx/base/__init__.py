"""What every layer may use: errors, messages, labels, limits and parallel work."""
