id: mimodet_pilot_estimator
label: MIMO-OFDM Pilot Estimator
category: '[MIMO Detection]/OFDM'
flags: [python]

parameters:
-   {id: n_rx, label: Rx Antennas, dtype: int, default: '2'}
-   {id: fft_len, label: FFT Length, dtype: int, default: '64'}
-   {id: carriers, label: Carriers, dtype: raw, default: '[*range(-26, 0), *range(1, 27)]', hide: part}
-   {id: pilots, label: Pilots, dtype: raw, default: '[[[s % 7 == 3 and k % 4 == 2 * tx for tx in range(2)] for k in range(52)] for s in range(14)]', hide: part}
-   {id: data, label: Data, dtype: raw, default: 'None', hide: part}
-   {id: delays, label: Delays, dtype: raw, default: '(-0.02, 0.1)', hide: part}
-   {id: length_key, label: Length Key, dtype: string, default: 'packet_len', category: Tags, hide: part}
-   {id: csi_key, label: CSI Key, dtype: string, default: 'csi', category: Tags, hide: part}
-   {id: noise_cov_key, label: Covariance Key, dtype: string, default: 'noise_cov', category: Tags, hide: part}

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
- ${ len(pilots[0]) == len(carriers) }
- ${ len(delays) == 2 and -0.5 <= delays[0] <= delays[1] <= 0.5 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.pilot_estimator(
            n_rx=${n_rx}, fft_len=${fft_len}, carriers=${carriers}, pilots=${pilots},
            data=${data}, delays=${delays}, length_key=${length_key}, csi_key=${csi_key},
            noise_cov_key=${noise_cov_key})

documentation: |-
    Estimates a changing MIMO channel and the noise covariance from any pattern of pilots. It needs no SNR, delay spread or Doppler shift.

    Inputs: each antenna's FFT output, not shifted, at any scale. Frames follow each other from the first item on, and a packet_len tag on the first input starts one anew.
    Output: the received vectors of the data, symbol by symbol. Each symbol's first has the tags csi and noise_cov; the latter includes the estimate's error. Set the detector's Carriers to the number of Carriers here. Each frame's first vector has packet_len, counted in vectors.

    Carriers: the subcarriers in use, counted from 0 at the centre.
    Pilots: a frame of up to 128 symbols, as [symbol][carrier][tx], with 0 where a stream sends none. Data has power 1 on this scale.
    Data: booleans as [symbol][carrier]; None for wherever there is no pilot.
    Delays: the earliest and the latest echo, in samples from the start of the FFT, over the FFT Length.

file_format: 1
