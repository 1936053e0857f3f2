"""Makes a problem of tables exactly as a reading says. It does not know what any header means."""
