"""The fast likelihood of traded prices: open, high or low, and close."""
