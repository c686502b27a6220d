id: mimodet_ofdm_estimator
label: MIMO-OFDM Channel Estimator
category: '[MIMO Detection]/OFDM'
flags: [python]

parameters:
-   {id: n_rx, label: Rx Antennas, dtype: int, default: '2'}
-   {id: fft_len, label: FFT Length, dtype: int, default: '64'}
-   {id: carriers, label: Carriers, dtype: raw, default: '[*range(-26, 0), *range(1, 27)]', hide: part}
-   {id: training, label: Training, dtype: raw, default: 'mimodet.orthogonal_training(2, 52)', hide: part}
-   {id: max_delay, label: Max Delay, dtype: raw, default: '16', hide: part}
-   {id: length_key, label: Length Key, dtype: string, default: 'packet_len', category: Tags, hide: part}
-   {id: csi_key, label: CSI Key, dtype: string, default: 'csi', category: Tags, hide: part}
-   {id: noise_var_key, label: Noise Key, dtype: string, default: 'noise_var', category: Tags, hide: part}

inputs:
-   domain: stream
    dtype: complex
    vlen: ${ fft_len }
    multiplicity: ${ n_rx }

outputs:
-   label: y
    domain: stream
    dtype: complex
    vlen: ${ n_rx }

asserts:
- ${ n_rx >= 1 and fft_len >= 1 }
- ${ len(training[0]) == len(carriers) }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.ofdm_estimator(
            n_rx=${n_rx}, fft_len=${fft_len}, carriers=${carriers}, training=${training},
            max_delay=${max_delay}, length_key=${length_key}, csi_key=${csi_key},
            noise_var_key=${noise_var_key})

documentation: |-
    Estimates each subcarrier's channel matrix, and the noise, from a frame's training symbols.

    Inputs: each antenna's FFT output, not shifted. A frame starts at a packet_len tag on the first input, whose value is its number of OFDM symbols with the training.
    Output: the received vectors after the training, subcarrier by subcarrier. The first has the tags csi, noise_var, and packet_len counted in vectors.

    Carriers: the subcarriers in use, counted from 0 at the centre.
    Training: the training symbols that were sent, as [symbol][carrier][tx].
    Max Delay: the longest delay from the start of the FFT, in samples, for smoothing across subcarriers; None for no smoothing.

file_format: 1
