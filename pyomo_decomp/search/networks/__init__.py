"""Network design under many scenarios: valid inequalities in the design alone, for Benders's master."""
