"""The papers' experiments. Each paper is a module that defines `reproduce(runner)`."""

PAPERS = ("w-admm", "wpg", "gadmm", "d-gadmm", "van-scoy-lessard", "nesterov")
