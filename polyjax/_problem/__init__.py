"""The plant, its limits and the options; reading problem files."""
