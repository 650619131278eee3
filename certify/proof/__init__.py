"""The certificate format and its checker, which imports no solver."""
