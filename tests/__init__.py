"""A regular package, so that it outranks the `tests` that some installed libraries ship."""
