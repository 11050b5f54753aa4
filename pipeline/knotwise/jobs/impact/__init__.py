"""What interventions did: each treated series against what would have happened without them."""
