"""From arrays, data frames and AnnData in memory to named columns of numbers."""
