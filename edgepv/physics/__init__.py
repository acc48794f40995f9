"""Sun, sky and panels: what a site would deliver if it were just as its owner describes it."""
