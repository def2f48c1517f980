"""One small file a scheme: a model in, a symbolic update out. Private."""
