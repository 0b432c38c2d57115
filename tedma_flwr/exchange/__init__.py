"""What leaves a site: keys, the sealed envelope, its body, the last check against the policy, and the ledger."""
