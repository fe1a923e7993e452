"""The formulas that a deal file may hold: reading them, checking them and wording them."""
