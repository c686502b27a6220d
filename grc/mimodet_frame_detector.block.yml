id: mimodet_frame_detector
label: Frame Detector
category: '[MIMO Detection]/Detectors'
flags: [python]

parameters:
-   {id: n_rx, label: Rx Antennas, dtype: int, default: '4'}
-   id: detector
    label: Detector
    dtype: raw
    default: "'auto'"
    options: ["'auto'", "'listnet'", "'detnet'", "'mf'", "'zf'", "'mmse'", "'df'", "'amp'", "'ep'", "'sdr'", "'kbest'", "'sphere'", "'exact'"]
-   id: output
    label: Output
    dtype: enum
    options: [symbols, bits, points, llrs, posteriors, estimates]
-   id: llr_scale
    label: LLR Scale
    dtype: real
    default: '1.0'
    hide: ${ 'part' if output == 'llrs' else 'all' }
-   id: llr_limit
    label: LLR Limit
    dtype: real
    default: '1e4'
    hide: ${ 'part' if output == 'llrs' else 'all' }
-   id: extrinsic
    label: Extrinsic
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'part' if output == 'llrs' else 'all' }
-   {id: options, label: Detector Options, dtype: raw, default: 'dict()', hide: part}
-   {id: constellation, label: Constellation, category: Defaults, dtype: raw, default: None, hide: part}
-   {id: n_carriers, label: Carriers, category: Defaults, dtype: raw, default: None, hide: part}
-   {id: noise_var, label: Noise Variance, category: Defaults, dtype: raw, default: None, hide: part}
-   {id: noise_cov, label: Noise Covariance, category: Defaults, dtype: raw, default: None, hide: part}
-   {id: evm_db, label: Tx EVM (dB), category: Defaults, dtype: raw, default: None, hide: part}
-   {id: cache_size, label: Cached Detectors, category: Performance, dtype: int, default: '32', hide: part}

inputs:
-   {id: pdus, domain: message}

outputs:
-   {id: pdus, domain: message}
-   {id: errors, domain: message, optional: true}

asserts:
- ${ 1 <= n_rx <= 4096 }
- ${ detector in mimodet.DETECTORS }
- ${ n_carriers is None or n_carriers >= 1 }
- ${ noise_var is None or noise_var >= 0 }
- ${ noise_var is None or noise_cov is None }
- ${ evm_db is None or evm_db < 0 }
- ${ 1 <= cache_size <= 4096 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.frame_detector(
            n_rx=${n_rx}, detector=${detector}, output='${output}',
        % if str(output) == 'llrs':
            llr_scale=${llr_scale}, llr_limit=${llr_limit}, extrinsic=${extrinsic},
        % endif
            constellation=${constellation}, n_carriers=${n_carriers},
            noise_var=${noise_var}, noise_cov=${noise_cov}, evm_db=${evm_db},
            cache_size=${cache_size}, **${options})

documentation: |-
    Detects frames whose number of streams and constellation change from one to the next.

    Input pdus: a c32vector of received vectors y = Hx + w, one after another. Its metadata has:
    csi: H in [carrier][rx][tx] order, nested or flat. The matrices are used in turn, and their shape gives the number of streams.
    n_carriers: for flat csi, how many matrices it holds.
    constellation: a name such as 16qam, points, or a vector with a square QAM for each stream.
    noise_var: E|w|^2 at one antenna, or one for each subcarrier. Or noise_cov: E[w w^H], one for each subcarrier, or a real diagonal.
    evm_db: optional, the transmitter's EVM in dB, which adds EVM^2 E|x|^2 H H^H to the noise covariance.
    prior: optional, an LLR for each bit of the frame. Extrinsic takes it off the LLRs that come out.

    Output pdus: each vector's result in turn, with the same metadata. symbols are indices into the constellation (bytes, or shorts above 256 points), bits are their labels with the MSB first, llrs are log P(1)/P(0), and posteriors are [tx][point] probabilities. Where the channel or the noise cannot be used there are erasures, and csi_error names the cause.
    Output errors: each PDU that cannot be read, with the cause under the key error.

    Detector Options: such as dict(k=32) for kbest.
    Defaults: these serve where the metadata has none.
    LLR Scale, LLR Limit: LLRs are scaled, then clipped.
    Cached Detectors: how many formats keep their detector ready.

file_format: 1
