"""The public Python interface; import its names from `galecast`."""
