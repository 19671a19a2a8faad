"""What a binary instrument says about compliers, with no model for the hazard."""
