"""Where every portfolio stands, from what is stored. Nothing is forecast here."""
