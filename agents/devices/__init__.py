"""The devices: ratings, physics, and a linear description for optimisers."""
