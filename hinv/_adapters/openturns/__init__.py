"""OpenTURNS's laws."""
