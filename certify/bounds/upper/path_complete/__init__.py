"""Path-complete refinement: a few quadratics at each node of the graph, optimised together with their proofs."""
