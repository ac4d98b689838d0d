"""The desk's concepts as plain values. No input or output."""
