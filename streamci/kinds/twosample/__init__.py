"""Two samples: common means, differences and ratios, with jackknife intervals."""
