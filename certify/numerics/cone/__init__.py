"""Compiled searches for S-procedure multipliers. Nothing here is trusted: what it finds gets checked."""
