"""One series: arrays in, posterior out. No frames, files or processes."""
