"""The columns beside the ids, the time and the value: weights, errors, exposure, regressors and attributes."""
