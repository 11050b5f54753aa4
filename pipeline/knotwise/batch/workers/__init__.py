"""The processes that fit chunks, on this machine or a Dask cluster, and the watch kept over them."""
