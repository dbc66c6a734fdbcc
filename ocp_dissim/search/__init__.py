"""Where the good basins are: rules that draw starting profiles. Nothing here calls IPOPT."""
