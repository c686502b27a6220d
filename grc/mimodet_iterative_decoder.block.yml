id: mimodet_iterative_decoder
label: MIMO Iterative Decoder
category: '[MIMO Detection]/Codes'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: string
    default: ldpc-1296-1/2
    options: [ldpc-648-1/2, ldpc-648-2/3, ldpc-648-3/4, ldpc-648-5/6,
        ldpc-1296-1/2, ldpc-1296-2/3, ldpc-1296-3/4, ldpc-1296-5/6,
        ldpc-1944-1/2, ldpc-1944-2/3, ldpc-1944-3/4, ldpc-1944-5/6,
        conv-1/2, conv-2/3, conv-3/4, conv-5/6]
-   {id: k, label: Message Bits, dtype: raw, default: None, hide: part}
-   {id: tail_biting, label: Tail-biting, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: ['No', 'Yes'], hide: part}
-   {id: iterations, label: Iterations, dtype: raw, default: None, hide: part}
-   {id: n_tx, label: Tx Streams, dtype: int, default: '4'}
-   {id: n_rx, label: Rx Antennas, dtype: int, default: '8'}
-   id: constellation
    label: Constellation
    dtype: raw
    default: "'16qam'"
    options: ["'bpsk'", "'qpsk'", "'8psk'", "'16qam'", "'64qam'", "'256qam'", "'1024qam'", "'4096qam'"]
-   id: detector
    label: Detector
    dtype: string
    default: auto
    options: [auto, detnet, mmse, ep, kbest, exact, zf]
-   {id: passes, label: Passes, dtype: int, default: '3'}
-   {id: detector_options, label: Detector Options, dtype: raw, default: '{}', hide: part}
-   {id: interleaver, label: Interleaver, dtype: raw, default: '0', hide: part}
-   {id: noise_var, label: Noise Variance, dtype: raw, default: None, hide: part}
-   id: noise_cov
    label: Noise Covariance
    dtype: raw
    default: None
    options: [None, "'stream'"]
    option_labels: [None, An input stream]
    hide: part
-   {id: evm_db, label: Tx EVM (dB), dtype: raw, default: None, hide: part}
-   id: input
    label: Input
    dtype: enum
    options: [vector, streams]
    option_labels: [One vector stream, One stream per antenna]
    hide: part
-   id: csi
    label: CSI From
    dtype: enum
    options: [tags, stream]
    option_labels: [Tags, An input stream]
    hide: part
-   id: n_carriers
    label: Carriers
    dtype: int
    default: '1'
    hide: ${ 'all' if csi == 'stream' else 'part' if n_carriers == 1 else 'none' }
-   {id: csi_key, label: CSI Key, category: Tags, dtype: string, default: csi, hide: part}
-   {id: noise_var_key, label: Noise Key, category: Tags, dtype: string, default: noise_var, hide: part}
-   {id: noise_cov_key, label: Covariance Key, category: Tags, dtype: string, default: noise_cov, hide: part}
-   {id: buffer_items, label: Buffer Items, dtype: int, default: '1048576', category: Performance, hide: part}

inputs:
-   label: y
    domain: stream
    dtype: complex
    vlen: ${ n_rx if input == 'vector' else 1 }
    multiplicity: ${ 1 if input == 'vector' else n_rx }
-   label: H
    domain: stream
    dtype: complex
    vlen: ${ n_rx * n_tx }
    hide: ${ csi != 'stream' }
-   label: cov
    domain: stream
    dtype: complex
    vlen: ${ n_rx * n_rx }
    hide: ${ str(noise_cov) != 'stream' }

outputs:
-   domain: stream
    dtype: byte

asserts:
- ${ code in mimodet.codes.CODES or code.lower().endswith(('.alist', '.qc')) or __import__('os').path.isfile(code) }
- ${ k is None or k >= 1 }
- ${ not tail_biting or code.startswith('conv-') }
- ${ iterations is None or (iterations >= 1 and not code.startswith('conv-')) }
- ${ 1 <= n_tx <= 256 }
- ${ len(mimodet.constellations.stream_points(constellation, n_tx)) == n_tx }
- ${ 1 <= n_rx <= 4096 and n_carriers >= 1 }
- ${ detector in mimodet.DETECTORS }
- ${ 1 <= passes <= 100 }
- ${ passes == 1 or not code.startswith('conv-') }
- ${ passes == 1 or mimodet.detectors.TABLE[detector].takes_prior }
- ${ noise_var is None or noise_cov is None }
- ${ evm_db is None or evm_db < 0 }
- ${ csi == 'stream' or str(noise_cov) != 'stream' }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.iterative_decoder(
            mimodet.code(${code}, k=${k}, tail_biting=${tail_biting}, iterations=${iterations}),
            n_tx=${n_tx}, n_rx=${n_rx}, constellation=${constellation}, detector=${detector},
            passes=${passes}, interleaver=${interleaver},
        % if str(csi) == 'tags':
            n_carriers=${n_carriers},
        % endif
            noise_var=${noise_var}, noise_cov=${noise_cov}, input='${input}', csi='${csi}',
            csi_key=${csi_key}, noise_var_key=${noise_var_key}, noise_cov_key=${noise_cov_key},
            buffer_items=${buffer_items}, evm_db=${evm_db}, **${detector_options})
    callbacks:
    - set_passes(${passes})
    - set_noise_var(${noise_var})
    - set_evm_db(${evm_db})

documentation: |-
    Detects and decodes what the MIMO Coded Mapper sends. While an LDPC codeword fails its parity checks, the decoder's LLRs go back to the detector as priors.

    Inputs, and the tags csi, noise_var and noise_cov: as for a detector block. The first word starts at the first item.
    Output: a byte for each message bit. Other tags move to the start of their word. There too word_failed marks an LDPC codeword that fails a parity check, and csi_error names the cause where vectors begin to be erased.

    Code: an 802.11n LDPC code, the K = 7 convolutional code, or the path of an .alist or .qc file.
    Message Bits: the message length of a convolutional code. None gives 1000. An LDPC code has a fixed length.
    Tail-biting: make a convolutional code tail-biting, instead of terminating it with six zeros.
    Iterations: the LDPC decoder's maximum number of iterations. None gives 30.
    Constellation: a quoted name, a list of points, or a constellation object. A list such as ['qpsk', '16qam'] gives each stream its own square QAM.
    Passes: the maximum number of iterations between detector and decoder. A codeword that has decoded takes no more. It must be 1 with a convolutional code, or a detector that takes no priors.
    Tx EVM: the transmitter's EVM in dB, such as -30, or None. Its distortion passes through the channel, and adds EVM^2 E|x|^2 H H^H to the noise covariance.
    Detector Options: a dict, such as {'k': 64} for kbest.
    Interleaver: the seed of a pseudo-random order, None for none, or the order itself.
    A Function Probe can read words, failures or mean_passes.

file_format: 1
