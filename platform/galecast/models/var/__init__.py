"""Vector autoregressions with a logit-normal distribution, after Dowell and Pinson (2016)."""
