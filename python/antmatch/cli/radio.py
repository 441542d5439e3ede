# SPDX-License-Identifier: GPL-3.0-or-later
"""A Soapy radio, for the commands that read one."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timezone

import numpy as np
from gnuradio import blocks, gr

from ..arrays import Array
from ..errors import InputError
from ..files.setup import Setup

FULL_SCALE = 0.99
"""Where I or Q counts as clipped. An 8-bit converter's last step lies just above it."""
USUAL_GAIN_DB = 20.0

_SETTLING_SECONDS = 0.02  # Left out, for the tuner's and the gain's transients. An assumption.
_PATIENCE_SECONDS = 5.0
_PACKAGES = {"lime": "soapysdr-module-lms7"}


class SoapyRadio:
    """A Soapy Source at the setup's sample rate, with its automatic gain off.

    Attributes:
        name: Its driver, and its serial number if the device string has one.
        gains, frequencies: The lowest and the highest that it takes, in dB and in hertz.
    """

    def __init__(self, device: str, setup: Setup) -> None:
        from gnuradio import soapy

        keys = dict(pair.strip().partition("=")[::2] for pair in device.split(","))
        if not (driver := keys.get("driver")):
            raise InputError(f"name the radio's driver, as in driver=rtlsdr, and not {device!r}")
        self._channels = range(setup.rx_antennas)
        self._rate = setup.sample_rate
        try:
            self._source = source = soapy.source(
                device, "fc32", setup.rx_antennas, "", "", [""], [""]
            )
        except (RuntimeError, ValueError) as error:
            package = _PACKAGES.get(driver, f"soapysdr-module-{driver}")
            raise InputError(
                f"cannot open the radio {device!r} ({str(error).strip()}). Check that it is "
                f"plugged in, and that its driver is installed; the package is {package}"
            ) from None
        with _talking():
            for channel in self._channels:
                source.set_sample_rate(channel, setup.sample_rate)
                if source.has_gain_mode(channel):
                    source.set_gain_mode(channel, False)
            self.name = f"{driver} {keys.get('serial', '')}".strip()
            gains, spans = source.get_gain_range(0), source.get_frequency_range(0)
        self.gains = gains.minimum(), gains.maximum()
        self.frequencies = spans[0].minimum(), spans[-1].maximum()

    def capture(self, frequency: float, gain_db: float, count: int) -> Array:
        """Return (M, count) samples.

        The stream is opened for each capture. That empties the driver's buffers, so no sample is
        from an earlier frequency or gain, and a slow computer loses none.
        """
        with _talking():
            for channel in self._channels:
                self._source.set_frequency(channel, frequency)
                self._source.set_gain(channel, gain_db)
        flowgraph, skipped = gr.top_block("antmatch"), round(_SETTLING_SECONDS * self._rate)
        sinks = [blocks.vector_sink_c(1, count) for _ in self._channels]
        for channel, sink in enumerate(sinks):
            skip = blocks.skiphead(gr.sizeof_gr_complex, skipped)
            head = blocks.head(gr.sizeof_gr_complex, count)
            flowgraph.connect((self._source, channel), skip, head, sink)
        flowgraph.handle_sigint = False  # Its wait would swallow a Ctrl-C.
        try:
            flowgraph.start()
            received, deadline = -1, 0.0
            while (now := min(sink.nitems_read(0) for sink in sinks)) < count:
                if now > received:
                    received, deadline = now, time.monotonic() + _PATIENCE_SECONDS
                elif time.monotonic() > deadline:
                    raise InputError("the radio delivers no samples")
                time.sleep(0.005)
        finally:
            flowgraph.stop()
            flowgraph.wait()
        return np.array([sink.data() for sink in sinks], np.complex64)

    def now(self) -> datetime:
        return datetime.now(timezone.utc)

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)


@contextmanager
def _talking() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"the radio refuses the setup: {error}") from None
    except RuntimeError as error:
        raise InputError(f"the radio refuses a setting or does not answer: {error}") from None
