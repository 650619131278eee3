"""What a run leaves behind: results, certificates as objects, checkpoints, and their files."""
