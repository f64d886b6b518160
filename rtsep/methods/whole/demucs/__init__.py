"""Studio stems from the optional `demucs` package (Défossez, Rouard and Massa)."""
