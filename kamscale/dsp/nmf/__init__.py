"""Non-negative matrix factorisation: one core, and the models that are built on it."""
