id: mimodet_decoder
label: Channel Decoder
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
-   id: output
    label: Output
    dtype: enum
    options: [bits, llrs, extrinsic]
    option_attributes:
        type: [byte, float, float]
-   {id: buffer_items, label: Buffer Items, dtype: int, default: '1048576', category: Performance, hide: part}

inputs:
-   domain: stream
    dtype: float

outputs:
-   domain: stream
    dtype: ${ output.type }

asserts:
- ${ code in mimodet.codes.CODES or code.lower().endswith(('.alist', '.qc')) or __import__('os').path.isfile(code) }
- ${ k is None or k >= 1 }
- ${ not tail_biting or code.startswith('conv-') }
- ${ iterations is None or (iterations >= 1 and not code.startswith('conv-')) }
- ${ output == 'bits' or not code.startswith('conv-') }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.decoder(
            mimodet.code(${code}, k=${k}, tail_biting=${tail_biting}, iterations=${iterations}),
            output='${output}', buffer_items=${buffer_items})

documentation: |-
    Decodes what the Channel Encoder makes: Viterbi's algorithm, or layered belief propagation.

    Input: an LLR for each coded bit, positive for 1, at any scale. 0 and NaN are erasures. After a detector, use Vector to Stream.
    Output: bits are the message, a byte each. For LDPC, llrs are the posteriors of all coded bits, and extrinsic is those less the input.
    A tag moves to the start of its codeword. An LDPC codeword that fails a parity check is put out all the same, with the tag word_failed.

    Code: an 802.11n LDPC code, the K = 7 convolutional code, or the path of an .alist or .qc file.
    Message Bits: the message length of a convolutional code. None gives 1000. An LDPC code has a fixed length.
    Tail-biting: make a convolutional code tail-biting, instead of terminating it with six zeros.
    Iterations: the LDPC decoder's maximum number of iterations. None gives 30.
    A Function Probe can read words or failures.

file_format: 1
