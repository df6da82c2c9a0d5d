"""Reading cells: numbers, dates, times and energy as people write them."""
