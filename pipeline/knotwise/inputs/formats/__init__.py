"""One reader for each kind of file or frame. Each yields columns, and leaves their meaning to `parsing`."""
