"""`auto` where some variables are categories, permutations or integers."""
