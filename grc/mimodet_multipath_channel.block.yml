id: mimodet_multipath_channel
label: MIMO Multipath Channel
category: '[MIMO Detection]/OFDM'
flags: [python]

parameters:
-   {id: n_tx, label: Tx Antennas, dtype: int, default: '2'}
-   {id: n_rx, label: Rx Antennas, dtype: int, default: '2'}
-   {id: snr_db, label: SNR (dB), dtype: real, default: '25'}
-   {id: taps, label: Taps, dtype: int, default: '4'}
-   {id: delay, label: Delay, dtype: int, default: '0', hide: part}
-   {id: frequency_offset, label: Frequency Offset, dtype: real, default: '0'}
-   {id: correlation, label: Correlation, dtype: real, default: '0', hide: part}
-   {id: coherence, label: Coherence, dtype: int, default: '10**9', hide: part}
-   {id: amplitude, label: Input Amplitude, dtype: real, default: '0.2', hide: part}
-   {id: seed, label: Seed, dtype: int, default: '0', hide: part}

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_tx }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_rx }

asserts:
- ${ 1 <= n_tx <= 256 and 1 <= n_rx <= 4096 }
- ${ taps >= 1 and delay >= 0 and coherence >= 1 }
- ${ abs(frequency_offset) <= 0.5 }
- ${ 0 <= correlation <= 1 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.multipath_channel(
            n_tx=${n_tx}, n_rx=${n_rx}, snr_db=${snr_db}, taps=${taps}, delay=${delay},
            frequency_offset=${frequency_offset}, correlation=${correlation},
            coherence=${coherence}, amplitude=${amplitude}, seed=${seed})
    callbacks:
    - set_snr_db(${snr_db})

documentation: |-
    Rayleigh multipath, delay, frequency offset and noise, on one sample stream per antenna.

    SNR: at one receive antenna, for inputs whose RMS is Input Amplitude. It can change while running.
    Taps: paths one sample apart, which lose 10 dB from the first to the last.
    Delay: samples before the first path.
    Frequency Offset: cycles per sample.
    Correlation: between neighbouring antennas, at both ends.
    Coherence: samples for each draw of the taps.

file_format: 1
