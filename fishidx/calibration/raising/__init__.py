"""From the counted fish to whole catches per unit of effort."""
