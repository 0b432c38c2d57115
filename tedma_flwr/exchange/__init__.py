"""What leaves a site: keys, the sealed envelope, its body, and the last check against the policy."""
