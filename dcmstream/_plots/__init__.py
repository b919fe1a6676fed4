"""Results arranged for the eye. The dashboard shares all but `figures`, which needs matplotlib."""
