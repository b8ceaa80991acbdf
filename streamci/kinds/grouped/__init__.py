"""Independent data whose distribution differs by group: Einmahl-He quantile intervals."""
