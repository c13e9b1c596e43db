"""From a TOML case to a problem and a method."""
