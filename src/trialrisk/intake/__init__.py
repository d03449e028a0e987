"""Files in; one typed analysis table out, with a log of every guess and every row set aside."""
