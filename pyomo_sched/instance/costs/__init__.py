"""The objective of an instance, in floats, and how far those floats can be trusted. This package is private."""
