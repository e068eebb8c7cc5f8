"""What each notebook runs, and the claims that it draws from the results."""
