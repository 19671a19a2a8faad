"""The estimates behind the checks of an instrument, which any fit's sample can give."""
