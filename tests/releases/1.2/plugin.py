import mimodb


@mimodb.demodulator
def scaled(y, h, noise_var, constellation, gain=1.0):
    return gain * mimodb.demodulate("mmse", y, h, noise_var)
