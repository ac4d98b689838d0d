"""The conditional, regularised spatio-temporal autoregression of Camal et al. (2024)."""
