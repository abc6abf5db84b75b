import json
import pickle

import numpy as np
import pytest

from kamscale.dsp.kernels import Kernel
from kamscale.dsp.stft import Framing
from kamscale.errors import KamscaleError

FRAMING = Framing(400, 100, 1000)  # frames of 0.1 s, bins of 2.5 Hz
KERNELS = [
    Kernel.horizontal(1.3),
    Kernel.vertical(50),
    Kernel.cross(0.4, 50),
    Kernel.periodic(0.25, repeats=2),
    Kernel.periodic(),
    Kernel.similarity(20, gap_s=2),
    Kernel.footprint(np.eye(3)),
]


@pytest.mark.parametrize(
    ("kernel", "taps"),
    [
        (Kernel.horizontal(0.5), [[-2, 0], [-1, 0], [0, 0], [1, 0], [2, 0]]),
        (Kernel.vertical(0.1), [[0, -1], [0, 0], [0, 1]]),
        (Kernel.cross(0.3, 7.5), [[-1, 0], [0, -1], [0, 0], [0, 1], [1, 0]]),
        (Kernel.periodic(1.04, repeats=2), [[-21, 0], [-10, 0], [0, 0], [10, 0], [21, 0]]),
        (Kernel.footprint(["1001", "0010"]), [[-2, -1], [0, 0], [1, -1]]),
    ],
)
def test_taps_and_halo(kernel, taps):
    assert kernel.taps(FRAMING).tolist() == taps
    assert kernel.halo_frames(FRAMING) == np.abs(taps)[:, 0].max()


def test_kernels_that_depend_on_the_audio_know_a_bound_but_no_taps():
    assert 800 <= Kernel.periodic().halo_frames(FRAMING) <= 810
    assert Kernel.similarity(reach_s=10).halo_frames(FRAMING) == 100
    with pytest.raises(KamscaleError, match="finds its neighbours in the audio"):
        Kernel.periodic().taps(FRAMING)


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_a_kernel_is_a_value(kernel):
    assert Kernel.from_dict(json.loads(json.dumps(kernel.to_dict()))) == kernel
    assert eval(repr(kernel)) == kernel
    assert hash(pickle.loads(pickle.dumps(kernel))) == hash(kernel)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("cross", "is a table"),
        ({"shape": "star"}, "one of horizontal"),
        ({"shape": "cross", "duration_s": 1}, "needs bandwidth_hz"),
        ({"shape": "vertical", "duration_s": 1}, "no setting 'duration_s'. It takes bandwidth_hz"),
        ({"shape": "horizontal", "duration_s": "1,3"}, "must be a number"),
        ({"shape": "horizontal", "duration_s": float("nan")}, "must be a number"),
        ({"shape": "horizontal", "duration_s": -1}, "above 0"),
        ({"shape": "periodic", "repeats": 2.5}, "whole number"),
        ({"shape": "periodic", "shortest_s": 30}, "above its longest_s"),
        ({"shape": "footprint", "rows": ["01", "111"]}, "of one length"),
        ({"shape": "footprint", "rows": [[0, 0]]}, "at least one 1"),
        ({"shape": "footprint", "rows": 3}, "only 0 and 1"),
        ({"shape": "horizontal", "duration_s": 1300}, "too large"),
    ],
)
def test_mistakes_are_named(table, message):
    with pytest.raises(KamscaleError, match=message):
        Kernel.from_dict(table).taps(FRAMING)
