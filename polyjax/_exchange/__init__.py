"""Result folders and foreign formats, one file a format."""
