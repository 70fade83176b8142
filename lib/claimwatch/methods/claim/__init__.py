"""What all claim-level methods share: their features, and how claims add up to a forecast."""
