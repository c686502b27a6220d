"""The OFDM receive chain, with no format in it. It works without GNU Radio, on batches of frames.

    receiver.BurstReceiver    front_end -> synchronisation -> a format reads its header
    estimation, noise         the channel and the noise, from the training
    chain                     tracking -> evm -> demodulation -> detection -> a format decodes
    second_attempt            for what failed its CRC, with refitting and interference

lib/ofdm/ has the steps' kernels. For its first attempts, Wi-Fi joins those in C++, in lib/wifi/.

A format gives a `Numerology`, and subclasses `BurstReceiver` and `payloads.Payloads`.

Arrays are complex64. Training has frames first and subcarriers last:

    Y  (frames, n_rx, symbols, subcarriers)        what was received
    H  (frames, n_rx, n_tx, subcarriers)           the channel
    X  (frames or 1, n_tx, symbols, subcarriers)   what was sent

Data symbols, y and x, are laid out as `ragged` says, since frames differ in length.
Subcarriers count from 0 at the centre. Frequencies are in cycles per sample.
"""
