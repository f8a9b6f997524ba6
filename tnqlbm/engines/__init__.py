"""The ways to advance or solve the Carleman system."""
