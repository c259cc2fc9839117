"""What the user asked for, checked: variables, constraints, data and settings."""
