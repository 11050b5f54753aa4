"""Checks of how often something holds, to two standard errors. Each refuses a sample too small for it to fail."""

import numpy as np


def assert_at_least(hits, share):
    """`hits` are independent. The allowance may not exceed a tenth."""
    hits = np.asarray(hits).ravel()
    allowance = 2 * np.sqrt(share * (1 - share) / len(hits))
    assert allowance <= 0.1 + 1e-9, f"{len(hits)} are too few to tell {share} from {share - 0.1:.2f}"
    assert hits.mean() >= share - allowance, f"{hits.sum()} of {len(hits)}, against {share} − {allowance:.3f}"


def assert_covers(held, least=0.92, most=0.97):
    """Of 95% intervals, from both sides. `held` has a row for each series, and only the rows are independent."""
    shares = np.reshape(held, (len(held), -1)).mean(axis=1)
    error = shares.std(ddof=1) / np.sqrt(len(shares))
    assert most + 2 * error < 1, f"with a standard error of {error:.3f}, no interval could be too wide"
    assert least - 2 * error <= shares.mean() <= most + 2 * error, f"{shares.mean():.3f} ± {error:.3f}"


def holds(rows, prefix, truth):
    """In the shape of `truth`, which is one number or has an entry for each row."""
    held = (rows[f"{prefix}lower"].to_numpy() <= np.ravel(truth)) & (
        np.ravel(truth) <= rows[f"{prefix}upper"].to_numpy()
    )
    return held.reshape(np.shape(truth) or -1)
