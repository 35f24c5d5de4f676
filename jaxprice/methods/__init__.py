"""Methods turn a model and a contract into prices. They ask both what they offer, and name neither."""
