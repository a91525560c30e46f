import numpy as np
import pytest
from support import AWKWARD, gaussian_llrs

import mimodb


@pytest.fixture(scope="session")
def full(tmp_path_factory):
    folder = tmp_path_factory.mktemp("full")
    with mimodb.open(folder / "full.sqlite") as db:
        db.enqueue(demod=["mmse", "ml", "maxlog", "zf", "bicm-bound"], snr="-4:3:17", samples=1, name="main")
        db.enqueue(demod="mmse", tx=2, modulation="16qam", snr="-4:3:17", samples=1, name=AWKWARD[0])
        db.enqueue(demod="mmse", pilots=[5, 8], snr="-2:4:18", samples=1)
        db.enqueue(kind="outage", demod="mmse", snr="-4:4:8", rate=2, blocks=1000)
        db.enqueue(kind="ber", code="ldpc:rate=1/2,length=100", demod="mmse", snr=[5, 17], frames=1, no_correction=True)
        db.enqueue(demod="lsd:size=2,8", tx=2, snr="-4:3:11", samples=1)
        db.enqueue(demod="mmse", tx=1, channel=["rayleigh", "kronecker:rx=0.5,0.9"], snr="-9:3:3", samples=1)
        db.run(2)
        bits, llrs = np.hstack([gaussian_llrs(8000, mean) for mean in (1, 5)])
        np.savez(folder / "dump.npz", bit=bits, llr=llrs, snr_db=np.repeat([0, 10], 8000))
        for name in AWKWARD:
            db.import_llrs(folder / "dump.npz", name)
        db.page = db.report(folder / "index.html")
        yield db
