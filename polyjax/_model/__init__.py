"""The plain discrete model that all later steps work on, and the law."""
