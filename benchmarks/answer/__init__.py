"""From command to answer: each case beside its baseline, in one run."""
