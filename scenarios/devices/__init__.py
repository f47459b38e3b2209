"""Each family of devices: its keys, and how it is built from them."""
