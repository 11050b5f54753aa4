"""A quick robust fit that settles the variances, the calendar and the working response before changes are sought."""
