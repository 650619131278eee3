"""The verb `solve`: plans a run of the max-plus iteration, and bounds its error in advance and afterwards."""
