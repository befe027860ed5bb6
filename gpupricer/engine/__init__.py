"""The host's side of the kernels: it fills their sheet, sorts its contracts, launches, and checks a device."""
