"""Closed curves of quadratics: storage and Lyapunov functions of systems that oscillate.

`exchange` states the inequalities and takes one step on them, and `descent` starts a curve and refines it.
The searches are `storage_curves`, for the gain and for V, and `lyapunov_curves`, for a rate of growth.
"""
