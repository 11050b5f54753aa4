"""What is done to the chunks' tables once the whole panel is fitted."""
