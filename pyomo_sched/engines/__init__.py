"""The engines: each wraps one algorithm, says which features it is valid for, and yields what it finds. Private."""
