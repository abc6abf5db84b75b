"""The NMF separators: each fits a model of `dsp.nmf` to segments of the mix, and splits it by their factors."""
