"""Many sites at once: neighbours, gaps, faults and regions."""
