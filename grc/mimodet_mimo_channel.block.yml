id: mimodet_mimo_channel
label: MIMO Channel
category: '[MIMO Detection]/Simulation'
flags: [python]

parameters:
-   {id: n_tx, label: Tx Streams, dtype: int, default: '4'}
-   {id: n_rx, label: Rx Antennas, dtype: int, default: '8'}
-   {id: snr_db, label: SNR (dB), dtype: real, default: '15'}
-   id: model
    label: Model
    dtype: enum
    options: [iid, iid_real, kronecker, rician, toeplitz, file]
    option_labels: [Rayleigh i.i.d., Real i.i.d., Kronecker-correlated, Rician, Toeplitz (fixed), From a file]
-   id: correlation
    label: Correlation
    dtype: real
    default: '0.55'
    hide: ${ 'none' if model in ('kronecker', 'toeplitz') else 'all' }
-   id: k_factor
    label: K Factor
    dtype: real
    default: '3'
    hide: ${ 'none' if model == 'rician' else 'all' }
-   id: path
    label: File
    dtype: file_open
    default: ''
    hide: ${ 'none' if model == 'file' else 'all' }
-   id: variable
    label: Variable
    dtype: string
    default: ''
    hide: ${ 'part' if model == 'file' else 'all' }
-   id: axes
    label: Axes
    dtype: string
    default: ''
    hide: ${ 'part' if model == 'file' else 'all' }
-   {id: coherence, label: Coherence, dtype: int, default: '100'}
-   {id: csi_error, label: CSI Error, dtype: real, default: '0', hide: part}
-   {id: evm_db, label: Tx EVM (dB), dtype: raw, default: 'None', hide: part}
-   {id: noise_var_error_db, label: Noise Error (dB), dtype: real, default: '0', hide: part}
-   {id: interferers, label: Interferers, dtype: int, default: '0', hide: "${ 'none' if interferers else 'part' }"}
-   id: interference_db
    label: Interference (dB)
    dtype: real
    default: '0'
    hide: ${ 'none' if interferers else 'all' }
-   {id: normalise, label: Normalise, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: ['No', 'Yes'], hide: part}
-   id: constellation
    label: Constellation
    dtype: raw
    default: "'16qam'"
    options: ["'bpsk'", "'qpsk'", "'8psk'", "'16qam'", "'64qam'", "'256qam'", "'1024qam'", "'4096qam'"]
    hide: part
-   id: csi
    label: CSI To
    dtype: enum
    options: [tags, stream]
    option_labels: [Tags, An output stream]
    hide: part
-   {id: seed, label: Seed, dtype: int, default: '0', hide: part}
-   {id: csi_key, label: CSI Key, dtype: string, default: 'csi', category: Tags, hide: part}
-   {id: noise_var_key, label: Noise Key, dtype: string, default: 'noise_var', category: Tags, hide: part}
-   {id: noise_cov_key, label: Covariance Key, dtype: string, default: 'noise_cov', category: Tags, hide: part}
-   {id: buffer_items, label: Buffer Items, dtype: int, default: '65536', category: Performance, hide: part}

inputs:
-   label: x
    domain: stream
    dtype: complex
    vlen: ${ n_tx }

outputs:
-   label: y
    domain: stream
    dtype: complex
    vlen: ${ n_rx }
-   label: H
    domain: stream
    dtype: complex
    vlen: ${ n_rx * n_tx }
    hide: ${ csi != 'stream' }
-   label: cov
    domain: stream
    dtype: complex
    vlen: ${ n_rx * n_rx }
    hide: ${ csi != 'stream' or not interferers }

asserts:
- ${ 1 <= n_tx <= 256 and 1 <= n_rx <= 4096 }
- ${ len(mimodet.constellations.stream_points(constellation, n_tx)) == n_tx }
- ${ coherence >= 1 }
- ${ csi_error >= 0 }
- ${ evm_db is None or -200 <= evm_db < 0 }
- ${ abs(noise_var_error_db) <= 100 }
- ${ 0 <= interferers <= 256 and -100 <= interference_db <= 100 }
- ${ n_rx <= 1024 or not interferers }
- ${ 0 <= correlation <= 1 and k_factor >= 0 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.mimo_channel(
            n_tx=${n_tx}, n_rx=${n_rx}, snr_db=${snr_db}, model='${model}',
        % if str(model) in ('kronecker', 'toeplitz'):
            correlation=${correlation},
        % elif str(model) == 'rician':
            k_factor=${k_factor},
        % elif str(model) == 'file':
            path=${path}, variable=${variable}, axes=${axes},
        % endif
            coherence=${coherence}, csi_error=${csi_error}, normalise=${normalise},
            evm_db=${evm_db}, noise_var_error_db=${noise_var_error_db},
            interferers=${interferers}, interference_db=(${interference_db}) if (${interferers}) else None,
            constellation=${constellation}, csi='${csi}', seed=${seed},
            csi_key=${csi_key}, noise_var_key=${noise_var_key}, noise_cov_key=${noise_cov_key},
            buffer_items=${buffer_items})
    callbacks:
    - set_snr_db(${snr_db})
    - set_evm_db(${evm_db})
    - set_noise_var_error_db(${noise_var_error_db})
    - set_interference_db((${interference_db}) if (${interferers}) else None)

documentation: |-
    y = Hx + w, where the entries of H have mean power 1.

    Input x: transmitted vectors.
    Output y: received vectors, with a csi tag at each new H and a noise_var tag at each new SNR. With interferers, noise_cov tags take the place of noise_var: each holds E[w w^H], thermal noise included, in row order.
    Output H: with CSI To an output stream, each vector's matrix in place of the csi tags. That is faster below a Coherence of about 64.
    Output cov: with that and interferers, each vector's covariance in place of the noise_cov tags.

    SNR: E|Hx|^2 over the thermal noise's power, at one receive antenna. It can change while running.
    Correlation: the spatial correlation between neighbouring antennas at both ends (Kronecker), or between columns (Toeplitz).
    K Factor: direct over scattered power, not in dB.
    File: matrices from NumPy, MATLAB, Octave, HDF5, CSV or text, played in order and repeated. Variable and Axes (such as rx,tx,count) are needed only if the file is ambiguous.
    Coherence: the number of vectors that share one H.
    CSI Error: variance of the Gaussian error on each entry of the reported H.
    Tx EVM: Gaussian error on x, such as -30, or None. It passes through the channel, and the reported noise does not include it. It can change while running.
    Noise Error: by how much the reported noise is above the true one. It can change while running.
    Interferers: further transmitters, which send Gaussian symbols over Rayleigh channels that change with H.
    Interference: their power together over E|Hx|^2, at one receive antenna. It can change while running.
    Normalise: scale every H to the same power.
    Constellation: gives the energy of x for the SNR; a list has one for each stream. Every named one has energy 1.

file_format: 1
