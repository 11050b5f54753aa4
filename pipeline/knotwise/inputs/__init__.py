"""Files and frames in, a clean panel out."""
