"""What a reader wants first: the answer in plain sentences, what follows from it, and what speaks against it."""
