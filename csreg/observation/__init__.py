"""How a row was observed: censoring, late entry, test errors and death turn S into a likelihood."""
