"""Using a result: its bounds at given points, and the worst-case trajectories that it implies."""
