"""Reading users' tables and encoding them as the study says."""
