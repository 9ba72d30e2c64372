"""The built-in estimators of request rates, update rates and service times."""
