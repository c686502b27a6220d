id: mimodet_coded_mapper
label: MIMO Coded Mapper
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
-   {id: n_tx, label: Tx Streams, dtype: int, default: '4'}
-   id: constellation
    label: Constellation
    dtype: raw
    default: "'16qam'"
    options: ["'bpsk'", "'qpsk'", "'8psk'", "'16qam'", "'64qam'", "'256qam'", "'1024qam'", "'4096qam'"]
-   {id: interleaver, label: Interleaver, dtype: raw, default: '0', hide: part}
-   {id: buffer_items, label: Buffer Items, dtype: int, default: '65536', category: Performance, hide: part}

inputs:
-   domain: stream
    dtype: byte

outputs:
-   domain: stream
    dtype: complex
    vlen: ${ n_tx }

asserts:
- ${ code in mimodet.codes.CODES or code.lower().endswith(('.alist', '.qc')) or __import__('os').path.isfile(code) }
- ${ k is None or k >= 1 }
- ${ not tail_biting or code.startswith('conv-') }
- ${ 1 <= n_tx <= 256 }
- ${ len(mimodet.constellations.stream_points(constellation, n_tx)) == n_tx }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.coded_mapper(
            mimodet.code(${code}, k=${k}, tail_biting=${tail_biting}),
            n_tx=${n_tx}, constellation=${constellation}, interleaver=${interleaver},
            buffer_items=${buffer_items})

documentation: |-
    Encodes, interleaves and maps: the transmitter for the MIMO Iterative Decoder.

    Input: a byte for each message bit.
    Output: vectors of points. A codeword takes whole vectors, the last of which is filled with fixed bits. A tag moves to the start of its codeword.

    Code: an 802.11n LDPC code, the K = 7 convolutional code, or the path of an .alist or .qc file.
    Message Bits: the message length of a convolutional code. None gives 1000. An LDPC code has a fixed length.
    Tail-biting: make a convolutional code tail-biting, instead of terminating it with six zeros.
    Constellation: a quoted name, a list of points, or a constellation object. A list such as ['qpsk', '16qam'] gives each stream its own square QAM.
    Interleaver: the seed of a pseudo-random order, None for none, or the order itself.

file_format: 1
