# Several oscillators and constants.
