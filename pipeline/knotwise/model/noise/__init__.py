"""The noise as state-space models, and the Kalman filter that whitens it."""
