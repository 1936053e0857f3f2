"""`solve`: the portfolio of engines, the state that they feed, and the `Result`. Private."""
