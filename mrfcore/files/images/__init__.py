"""Image volumes, and the anatomies that are made from them."""
