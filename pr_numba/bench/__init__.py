"""`compare` and `reproduce`, and the trials and plotting that they share."""
