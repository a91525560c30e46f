"""The limits that several layers enforce."""

MAX_TX, MAX_RX = 16, 128
MIN_SNR, MAX_SNR = -50, 100  # dB
MAX_SNRS = 2000  # on one curve, and values in any other range
MAX_SAMPLES, MAX_CHANNELS, MAX_FRAMES = 10**9, 10**7, 10**7  # of one point
MAX_ITERATIONS, MAX_OUTER_ITERATIONS = 1000, 100  # of a decoder, and of the loop around it
MAX_PRBS, SUBCARRIERS_A_PRB = 275, 12
MAX_CODE_LENGTH = 200_000
