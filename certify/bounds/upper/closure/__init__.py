"""The closure: flows of a system with slack are added until the set is a storage function."""
