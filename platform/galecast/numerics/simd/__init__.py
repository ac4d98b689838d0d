"""Kernels that keep their sums in vector registers, where BLAS or plain loops are slow."""
