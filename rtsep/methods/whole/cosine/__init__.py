"""Separation by position in adapted local cosine bases (Nesbit, Davies, Plumbley and Sandler)."""
