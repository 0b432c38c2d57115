"""The network model: every site's evidence on one set of terms, pooled and shrunk once, at the target."""
