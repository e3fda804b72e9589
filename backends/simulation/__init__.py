"""Local execution of compiled programs."""
