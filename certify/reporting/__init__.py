"""Reports: one content model, its renderers, and the pages built from results."""
