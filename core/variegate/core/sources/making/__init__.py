"""Build a layer, and add to it: cells by k-means, their nodes, the links, and the codes."""
