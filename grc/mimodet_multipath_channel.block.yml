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
-   {id: evm_db, label: Tx EVM (dB), dtype: raw, default: 'None', category: Faults, hide: part}
-   {id: doppler, label: Doppler, dtype: real, default: '0', category: Faults, hide: part}
-   {id: clock_ppm, label: Clock Offset (ppm), dtype: real, default: '0', category: Faults, hide: part}
-   {id: phase_noise, label: Phase Noise, dtype: real, default: '0', category: Faults, hide: part}
-   {id: dc_db, label: DC (dB), dtype: raw, default: 'None', category: Faults, hide: part}
-   {id: leak_db, label: Carrier Leak (dB), dtype: raw, default: 'None', category: Faults, hide: part}
-   {id: tone_db, label: Tone (dB), dtype: raw, default: 'None', category: Faults, hide: part}
-   {id: tone_frequency, label: Tone Frequency, dtype: real, default: '0.16', category: Faults, hide: part}
-   {id: interferer_db, label: Interferer (dB), dtype: raw, default: 'None', category: Faults, hide: part}
-   {id: impulse_rate, label: Impulse Rate, dtype: real, default: '0', category: Faults, hide: part}
-   {id: impulse_db, label: Impulses (dB), dtype: real, default: '25', category: Faults, hide: part}
-   {id: signal_db, label: Antenna Signals (dB), dtype: raw, default: 'None', category: Faults, hide: part}
-   {id: noise_db, label: Antenna Noise (dB), dtype: raw, default: 'None', category: Faults, hide: part}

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
- ${ 0 <= doppler <= 0.002 and 0 <= phase_noise <= 1 and 0 <= impulse_rate <= 1 }
- ${ evm_db is None or -200 <= evm_db < 0 }
- ${ signal_db is None or len(signal_db) == n_rx }
- ${ noise_db is None or len(noise_db) == n_rx }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.multipath_channel(
            n_tx=${n_tx}, n_rx=${n_rx}, snr_db=${snr_db}, taps=${taps}, delay=${delay},
            frequency_offset=${frequency_offset}, correlation=${correlation},
            coherence=${coherence}, amplitude=${amplitude}, seed=${seed},
            doppler=${doppler}, clock_ppm=${clock_ppm}, phase_noise=${phase_noise},
            dc_db=${dc_db}, leak_db=${leak_db}, tone_db=${tone_db},
            tone_frequency=${tone_frequency}, interferer_db=${interferer_db}, impulse_rate=${impulse_rate},
            impulse_db=${impulse_db}, signal_db=${signal_db}, noise_db=${noise_db}, evm_db=${evm_db})
    callbacks:
    - set_snr_db(${snr_db})
    - set_frequency_offset(${frequency_offset})
    - set_evm_db(${evm_db})
    - set_doppler(${doppler})
    - set_clock_ppm(${clock_ppm})
    - set_phase_noise(${phase_noise})
    - set_dc_db(${dc_db})
    - set_leak_db(${leak_db})
    - set_tone_db(${tone_db})
    - set_tone_frequency(${tone_frequency})
    - set_interferer_db(${interferer_db})
    - set_impulse_rate(${impulse_rate})
    - set_impulse_db(${impulse_db})
    - set_signal_db(${signal_db})
    - set_noise_db(${noise_db})

documentation: |-
    Rayleigh multipath, noise and the faults of radios, on one sample stream per antenna.

    SNR: at one receive antenna, for inputs whose RMS is Input Amplitude.
    Taps: paths one sample apart, which lose 10 dB from the first to the last.
    Delay: samples before the first path.
    Frequency Offset: cycles per sample.
    Correlation: the spatial correlation between neighbouring antennas, at both ends.
    Coherence: the number of samples after which new taps are drawn.

    SNR, Frequency Offset and all Faults can change while running. Levels are in dB over the mean signal at a receive antenna, and None is off.
    Tx EVM: white error over Input Amplitude, on each input sample that is not 0. It passes through the channel.
    Doppler: the maximum Doppler shift, in cycles per sample.
    Clock Offset: how much faster the receiver's sample clock is.
    Phase Noise: the standard deviation of the phase's step from sample to sample, in radians.
    DC, Carrier Leak: the receiver's DC, and the transmitter's carrier.
    Tone Frequency: cycles per sample.
    Interferer: white noise from one direction.
    Impulse Rate: the share of the samples that are hit.
    Antenna Signals, Antenna Noise: lists of how much each receive antenna's signal and noise are raised, such as [-100, 0] for a dead first antenna.

file_format: 1
