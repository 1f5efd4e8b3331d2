"""Steps that several models take."""
