"""What a detector recorded: y, its units and its gaps."""
