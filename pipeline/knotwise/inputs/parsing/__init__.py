"""From cells to numbers and times. A spelling is settled for a whole column, never cell by cell."""
