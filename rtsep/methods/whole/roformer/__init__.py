"""Mel-Band RoFormer (Wang, Lu and Won, 2023) and BS-RoFormer, through the `pymss-core` package."""
