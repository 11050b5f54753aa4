"""The forecast by exponential smoothing, with which the model's own is combined."""
