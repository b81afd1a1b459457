"""From enclosures to claims, and from claims to a certificate."""
