"""One version of an index, as a search holds it. Nothing here searches or writes."""
