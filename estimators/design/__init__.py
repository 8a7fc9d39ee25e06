"""From arguments, formulas and data to the arrays that the distributions take."""
