"""Beyond the paper: a compact network for creatures, its repair lessons, and designed motion."""
