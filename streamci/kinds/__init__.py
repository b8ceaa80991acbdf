"""The methods, a folder each. No kind imports another, or any input or output."""
