"""`variegate route`: a backend whose answers come from other servers."""
