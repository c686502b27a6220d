"""The GNU Radio blocks. Import them from `gnuradio.mimodet`."""

try:
    from gnuradio import gr
except ImportError as error:
    raise ImportError(
        f"the blocks need GNU Radio, which this Python cannot import ({error}); "
        "`mimodet doctor` says how to mend that"
    ) from error

__all__ = ["gr"]
