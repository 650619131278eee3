"""The Riccati flow, and the coordinates in which it is well scaled."""
