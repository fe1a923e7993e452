"""Interest-rate curves, as central banks and vendors publish them. See docs/tables.md."""
