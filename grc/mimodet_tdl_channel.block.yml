id: mimodet_tdl_channel
label: TDL Channel
category: '[MIMO Detection]/5G NR'
flags: [python]

parameters:
-   {id: n_tx, label: Tx Antennas, dtype: int, default: '1'}
-   {id: n_rx, label: Rx Antennas, dtype: int, default: '4'}
-   {id: model, label: Delay Profile, dtype: enum, default: TDLB100, options: [TDLA30, TDLB100, TDLC300]}
-   {id: doppler_hz, label: Doppler (Hz), dtype: real, default: '400'}
-   {id: sample_rate, label: Sample Rate, dtype: real, default: '30.72e6'}
-   {id: snr_db, label: SNR (dB), dtype: real, default: '15'}
-   {id: bandwidth, label: Bandwidth, dtype: raw, default: None, hide: part}
-   {id: amplitude, label: Amplitude, dtype: real, default: '0.2', hide: part}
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
- ${ n_tx >= 1 and n_rx >= 1 }
- ${ 0 <= doppler_hz <= 2000 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.tdl_channel(
            n_tx=${n_tx}, n_rx=${n_rx}, model='${model}', sample_rate=${sample_rate}, snr_db=${snr_db},
            doppler_hz=${doppler_hz}, bandwidth=${bandwidth}, amplitude=${amplitude}, seed=${seed})
    callbacks:
    - set_snr_db(${snr_db})
    - set_doppler_hz(${doppler_hz})

documentation: |-
    The tapped delay lines with which TS 38.104 tests base stations, and white noise. Every pair of antennas has its own Rayleigh fading, so the inputs may be those of several users.

    Inputs, outputs: each antenna's samples. The first path has no delay, and the first input's tags pass to all outputs.

    Doppler: the maximum shift, up to 2000 Hz. It and the SNR may be changed while the flowgraph runs.
    SNR: of all inputs together at one antenna, if each has an RMS of Amplitude.
    Bandwidth: in which the noise counts for the SNR, in Hz. None is the sample rate.

file_format: 1
