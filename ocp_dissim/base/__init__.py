"""What every layer needs: errors, limits, arrays, the budget, and atomic writes."""
