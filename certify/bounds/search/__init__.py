"""The driver that runs every search, and what the searches share."""
