id: mimodet_encoder
label: Channel Encoder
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
-   {id: buffer_items, label: Buffer Items, dtype: int, default: '1048576', category: Performance, hide: part}

inputs:
-   domain: stream
    dtype: byte

outputs:
-   domain: stream
    dtype: byte

asserts:
- ${ code in mimodet.codes.CODES or code.lower().endswith(('.alist', '.qc')) or __import__('os').path.isfile(code) }
- ${ k is None or k >= 1 }
- ${ not tail_biting or code.startswith('conv-') }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.encoder(
            mimodet.code(${code}, k=${k}, tail_biting=${tail_biting}),
            buffer_items=${buffer_items})

documentation: |-
    Encodes each message as a codeword of an LDPC or convolutional code.

    Input and output: a byte for each bit, as Unpack K Bits makes them. A tag moves to the start of its codeword.

    Code: an 802.11n LDPC code, the K = 7 convolutional code, or the path of an .alist or .qc file.
    Message Bits: the message length of a convolutional code. None gives 1000. An LDPC code has a fixed length.
    Tail-biting: make a convolutional code tail-biting, instead of terminating it with six zeros.

file_format: 1
