"""What is known of the signal: a prior a file, and the message passing that they share."""
