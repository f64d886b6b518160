"""With NUMBA_BOUNDSCHECK=1, as in CI, a kernel that leaves its array fails the test."""

import sys

import numba
import pytest

from rtsep.dsp.kernel import c_function, kernel
from rtsep.dsp.native import as_python
from rtsep.dsp.state import Floats, State, zeros


class Row(State):
    values: Floats


@kernel
def _read(row, index):
    return int(row.values[index])


def _peek(row, index):
    return _read(row, index)


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="NUMBA_BOUNDSCHECK is not set")
def test_an_index_out_of_bounds_is_reported(monkeypatch):
    reports, row = [], Row(values=zeros(4))
    monkeypatch.setattr(sys, "unraisablehook", reports.append)
    peek = c_function(_peek, numba.int32(Row._numba_type_, numba.int64))
    for index in (3, 4):
        as_python(peek.address, 2)(row.address, index)
    assert [report.exc_type for report in reports] == [IndexError]
