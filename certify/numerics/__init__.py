"""Floating-point tools: Riccati flows, semidefinite programs, the multiplier finder, and compilation."""
