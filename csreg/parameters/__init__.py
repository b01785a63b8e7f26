"""The table of a model's parameters, and the map between its scale and the user's."""
