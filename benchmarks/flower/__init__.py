"""One federated logistic regression, in decagent and in Flower."""
