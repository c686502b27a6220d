id: mimodet_block_error_counter
label: Block Error Counter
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
-   {id: label, label: Label, dtype: string, default: 'errors'}
-   {id: max_errors, label: Stop at Block Errors, dtype: int, default: '0', hide: part}
-   {id: max_blocks, label: Stop at Blocks, dtype: int, default: '0', hide: part}

inputs:
-   label: sent
    domain: stream
    dtype: byte
-   label: decoded
    domain: stream
    dtype: byte

asserts:
- ${ code in mimodet.codes.CODES or code.lower().endswith(('.alist', '.qc')) or __import__('os').path.isfile(code) }
- ${ k is None or k >= 1 }
- ${ max_errors >= 0 and max_blocks >= 0 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.block_error_counter(
            mimodet.code(${code}, k=${k}), label=${label},
            max_errors=${max_errors}, max_blocks=${max_blocks})

documentation: |-
    Counts wrong messages and wrong bits.

    Inputs: the message bits that were sent, and a decoder's, a byte each. Only whole messages count.

    Code: an 802.11n LDPC code, the K = 7 convolutional code, or the path of an .alist or .qc file.
    Message Bits: the message length of a convolutional code. None gives 1000. An LDPC code has a fixed length.
    Label: printed with the rates when the flowgraph stops; empty for silence.
    Stop at: ends the flowgraph at that count, even with an endless source; 0 for never.
    A Function Probe can read bler, ber or counts.

file_format: 1
