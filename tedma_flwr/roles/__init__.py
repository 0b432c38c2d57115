"""A site and its settings; the donor's job and the target's, bytes in and out."""
