"""Where the good basins are. Nothing here calls IPOPT."""
