"""Small helpers that know nothing of estimators or simulators."""
