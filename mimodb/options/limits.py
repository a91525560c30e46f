"""The limits on users' settings that several packages enforce."""

MAX_TX, MAX_RX = 64, 256
MAX_WIDEBAND_TX, MAX_WIDEBAND_RX = 16, 128  # A wideband channel holds a matrix for each tap or subcarrier.
MIN_SNR, MAX_SNR = -50, 100  # dB
MAX_SNRS = 2000  # the most SNRs on one curve, and the most values in any other range
MAX_SAMPLES, MAX_CHANNELS, MAX_FRAMES = 10**9, 10**7, 10**7  # for one experiment at one SNR
MAX_ERRORS = 100_000  # the symbol errors at which an uncoded point stops
MAX_ITERATIONS, MAX_OUTER_ITERATIONS = 1000, 100  # decoder iterations, and demodulator-decoder passes
MAX_TRANSMISSIONS = 4  # of one frame with HARQ, which is one for each redundancy version
MAX_LLR_BITS = 12
MAX_PILOTS = 1024
MAX_PRIORITY = 1000  # The lowest priority is its negative.
MIN_PRECISION, MAX_PRECISION = 0.005, 3.0  # dB
MIN_BLER, DEFAULT_BLER, MAX_BLER = 1e-4, 0.1, 0.5
MIN_THROUGHPUT, MAX_THROUGHPUT = 0.1, 1 - MIN_BLER  # shares of the peak throughput
MAX_PRBS = 275  # physical resource blocks
SUBCARRIERS_PER_PRB = 12
MAX_CODE_LENGTH = 200_000  # bits
SYMBOLS_PER_SLOT = 14
MAX_DOPPLER = 10_000  # Hz
MIN_INR, MAX_INR = -50, 60  # dB
MAX_INTERFERERS = 16
MAX_DMRS_SYMBOLS, MAX_DMRS_LAYERS = 4, 4
