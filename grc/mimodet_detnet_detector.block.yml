# Written by scripts/generate.py from the table of detectors.
id: mimodet_detnet_detector
label: DetNet Detector
category: '[MIMO Detection]/Detectors'
flags: [python]

parameters:
-   {id: n_tx, label: Tx Streams, dtype: int, default: '4'}
-   {id: n_rx, label: Rx Antennas, dtype: int, default: '8'}
-   id: constellation
    label: Constellation
    dtype: raw
    default: "'16qam'"
    options: ["'bpsk'", "'qpsk'", "'8psk'", "'16qam'", "'64qam'", "'256qam'"]
-   id: output
    label: Output
    dtype: enum
    options: [symbols, bits, points, llrs, posteriors]
    option_attributes:
        type: [byte, byte, complex, float, float]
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
-   id: prior
    label: Prior Input
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: extrinsic
    label: Extrinsic
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'part' if prior and output == 'llrs' else 'all' }
-   id: model
    label: Model
    dtype: file_open
    default: robust
-   id: layers
    label: Exit Layer
    dtype: raw
    default: None
    hide: part
-   id: providers
    label: ONNX Providers
    dtype: raw
    default: None
    category: Performance
    hide: part
-   id: threads
    label: Threads
    dtype: int
    default: '1'
    category: Performance
    hide: part
-   {id: csi_key, label: CSI Key, category: Tags, dtype: string, default: csi, hide: part}
-   {id: noise_var_key, label: Noise Key, category: Tags, dtype: string, default: noise_var, hide: part}
-   {id: noise_cov_key, label: Covariance Key, category: Tags, dtype: string, default: noise_cov, hide: part}
-   {id: buffer_items, label: Buffer Items, category: Performance, dtype: int, default: '65536', hide: part}

# Companion numbers hidden stream ports too, so an input that is not used becomes a message port.
inputs:
-   label: y
    domain: stream
    dtype: complex
    vlen: ${ n_rx if input == 'vector' else 1 }
    multiplicity: ${ 1 if input == 'vector' else n_rx }
-   label: H
    domain: stream
    dtype: ${ 'complex' if csi == 'stream' else 'message' }
    vlen: ${ n_rx * n_tx }
    hide: ${ csi != 'stream' }
-   label: cov
    domain: stream
    dtype: ${ 'complex' if str(noise_cov) == 'stream' else 'message' }
    vlen: ${ n_rx * n_rx }
    hide: ${ str(noise_cov) != 'stream' }
-   label: prior
    domain: stream
    dtype: float
    vlen: ${ sum(map(int.bit_length, map(len, __import__('gnuradio.mimodet').mimodet.constellations.stream_points(constellation, n_tx)))) - n_tx }
    hide: ${ not prior }

outputs:
-   domain: stream
    dtype: ${ 'short' if output == 'symbols' and max(map(len, __import__('gnuradio.mimodet').mimodet.constellations.stream_points(constellation, n_tx))) > 256 else output.type }
    vlen: >-
        ${ n_tx * max(map(len, __import__('gnuradio.mimodet').mimodet.constellations.stream_points(constellation, n_tx))) if output == 'posteriors'
        else sum(map(int.bit_length, map(len, __import__('gnuradio.mimodet').mimodet.constellations.stream_points(constellation, n_tx)))) - n_tx if output in ('bits', 'llrs') else n_tx }

asserts:
- ${ 1 <= n_tx <= 256 and 1 <= n_rx <= 4096 }
- ${ max(map(len, __import__('gnuradio.mimodet').mimodet.constellations.stream_points(constellation, n_tx))) > 1 }
- ${ noise_var is None or noise_cov is None }
- ${ evm_db is None or evm_db < 0 }
- ${ csi == 'stream' or str(noise_cov) != 'stream' }
- ${ noise_var is None or noise_var >= 0 }
- ${ n_carriers >= 1 }
- ${ layers is None or 1 <= layers <= 1000 }
- ${ 1 <= threads <= 256 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.detnet_detector(
            n_tx=${n_tx}, n_rx=${n_rx}, constellation=${constellation}, output='${output}',
        % if str(output) == 'llrs':
            llr_scale=${llr_scale}, llr_limit=${llr_limit},
        % endif
        % if str(csi) == 'tags':
            n_carriers=${n_carriers},
        % endif
        % if str(output) == 'llrs' and prior():
            extrinsic=${extrinsic},
        % endif
            noise_cov=${noise_cov}, noise_cov_key=${noise_cov_key}, evm_db=${evm_db},
            noise_var=${noise_var}, input='${input}', csi='${csi}', prior=${prior},
            csi_key=${csi_key}, noise_var_key=${noise_var_key}, buffer_items=${buffer_items},
            model=${model}, layers=${layers}, providers=${providers}, threads=${threads})
    callbacks:
    - set_noise_var(${noise_var})
    - set_layers(${layers})
    - set_noise_cov(${noise_cov})
    - set_evm_db(${evm_db})

documentation: |-
    A learned detector with fixed work per vector: our own architecture, or the paper's. Needs the
    noise variance: no.

    Input y: received vectors y = Hx + w, as one vector stream or one stream per antenna.
    Input H: with CSI From an input stream, each vector's matrix, flat in [rx][tx] order.
    Input cov: with Noise Covariance from an input stream too, each vector's E[w w^H], row by row.
    Input prior: with Prior Input, an LLR for each bit of each vector, as from a decoder. Extrinsic takes it off the LLRs that come out.
    Output: one vector for each input vector. symbols are indices into the constellation, bits are their labels with the MSB first, points are the decided points, llrs are log P(1)/P(0) as gr-fec takes them, and posteriors are [tx][point] probabilities.

    Tag csi sets H until the next one: a flat c32vector or c64vector, or nested vectors, in [carrier][rx][tx] order. It holds one matrix for each of the Carriers, used in turn.
    Tag noise_var sets E|w|^2 at one antenna, and overrides Noise Variance.
    Tag noise_cov sets E[w w^H] in its place: a matrix or one for each subcarrier, flat or nested, or a real diagonal. The later of the two tags holds. Until the first, Noise Covariance can give a matrix or a diagonal.
    Tx EVM: the transmitter's EVM in dB, such as -30, or None. Its distortion passes through the channel, and adds EVM^2 E|x|^2 H H^H to the noise covariance.
    Without good CSI the output is erasures (symbol 0, LLR 0), and a csi_error tag names the cause.

    Constellation: a quoted name, a list of points, or a constellation object.
    LLR Scale, LLR Limit: LLRs are scaled, then clipped. Use a scale of 0.2 before gr-fec's convolutional decoder.
    Model: a name from `mimodet models`, or an .npz or .onnx file.
    Exit Layer: the layer whose estimate is put out; the last if unset.
    ONNX Providers: onnxruntime providers, for an .onnx model.
    Threads: threads that share a batch, with identical output.
    Buffer Items: the buffers before and after the block. Larger is faster, smaller has less latency, and 0 is GNU Radio's default.

file_format: 1
