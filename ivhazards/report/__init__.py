"""Tables and plots of finished numbers."""
