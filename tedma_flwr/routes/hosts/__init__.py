"""Setting up the hosts of a Flower network: a folder for a site's node, and one for the SuperLink."""
