"""Arrays in, estimates and influence functions out. Matrices hold one variable in each row."""
