"""Every figure of the report, of `compare`, of the reproductions and of `Result.plot`.

Nothing is imported here, because the live page uses `positions` where Matplotlib may be missing.
"""
