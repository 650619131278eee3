"""MATLAB files of versions 4 to 7.3, read in a process of their own."""
