"""A fleet's readings, and what follows from them alone: clear sky, distances, totals."""
