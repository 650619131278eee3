"""Linear matrix inequalities. What a solver returns here is a candidate, to be checked elsewhere."""
