"""What every job shares: results, cases, scenarios and tables for people."""
