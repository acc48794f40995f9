"""One roof's fit: its data set, a trainer for each kind of model, and held-out scores."""
