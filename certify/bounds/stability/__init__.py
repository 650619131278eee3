"""The verb `stability`: brackets on a rate of growth, and on the least dwell time."""
