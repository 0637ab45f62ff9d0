"""Upper bounds on the gain of all policies in a box of thresholds. The proof rules boxes out with them."""
