"""Networks as other tools hold them, one file a format."""
