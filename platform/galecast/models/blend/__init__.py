"""`gale`, corrected by gradient-boosted trees."""
