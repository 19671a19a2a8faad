"""From terms and values to design matrices of full rank."""
