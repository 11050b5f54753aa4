"""Input from databases and lakehouse tables, and the connections that the output shares."""
