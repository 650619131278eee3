"""A proved bracket on the L2 gain under arbitrary switching."""
