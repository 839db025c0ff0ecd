"""What every algorithm is built from: compiling, order statistics, the wavelet matrix and the interval tree."""
