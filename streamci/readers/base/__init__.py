"""What every format shares: options, names, numbers, the choice of columns, and the account."""
