"""`reproduce`: the experiments of Maunu and Abreu."""
