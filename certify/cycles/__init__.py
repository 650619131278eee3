"""Periodic switching signals that make the state grow, or that amplify a disturbance."""
