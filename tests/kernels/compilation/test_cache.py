import os
import subprocess
import sys

import episweep as es
import numpy as np
import pandas as pd
import pytest
from episweep.kernels.compilation import cache, compiler, outlines
from episweep.solve.forward.equations import Wanted
from episweep.solve.forward.integrator import WIDE, Integrator
from scipy.stats import poisson
from truth import model, one

SCRIPT = """
import sys, episweep as es
model = es.Model.from_dict({"horizon": 1, "states": {"x": 1}, "equations": {"x": "-x"}})
print(es.evaluate(model, {"x": [2.0]}, {"end": "final(x)"}, steps=100)["end"][0], "numba" in sys.modules)
"""


def start(folder):
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], env=os.environ | {"EPISWEEP_CACHE": str(folder)}, stdout=subprocess.PIPE
    )


def compiled(process):
    """Whether the process had to compile, given that its result is right."""
    value, used_numba = process.communicate()[0].split()
    assert float(value) == pytest.approx(2 / np.e)
    return used_numba == b"True"


def test_a_cold_shared_damaged_or_unwritable_cache_is_safe(tmp_path):
    assert sum(map(compiled, [start(tmp_path), start(tmp_path)])) >= 1
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".kernel", ".outline"]
    assert not compiled(start(tmp_path))
    for stored in tmp_path.iterdir():
        stored.write_bytes(stored.read_bytes()[:-100])
    assert compiled(start(tmp_path))
    assert compiled(start(stored / "below a file"))


def test_new_values_and_new_names_never_recompile(monkeypatch):
    one(model({"x": 1}, {"x": "-k*x"}, {"k": 1, "j": 1}), "final(x)")
    monkeypatch.setattr(compiler, "object_code", lambda *arguments: pytest.fail("compiled again"))
    renamed = model({"y": 3}, {"y": "-rate*y"}, {"rate": "2*j", "j": 1}, horizon=2)
    assert one(renamed, "final(y)") == pytest.approx(3 * np.exp(-4), rel=1e-6)
    assert one(renamed, "final(y)/j", {"rate": 0.5, "y": 1, "horizon": 4}) == pytest.approx(np.exp(-2), rel=1e-6)


@pytest.mark.parametrize("sizes", [(2, 3, 9), (49, 60)])
def test_models_of_any_size_share_an_outline(sizes, monkeypatch):
    for stages in sizes:
        rates = {f"x{i}": f"x{i - 1} - x{i}" if i else "-x0" for i in range(stages)}
        chain = model({name: float(name == "x0") for name in rates}, rates, horizon=stages)
        found = one(chain, f"final(x{stages - 1})", steps=2000)
        assert found == pytest.approx(poisson.pmf(stages - 1, stages), rel=1e-6)
        monkeypatch.setattr(outlines, "outline", lambda *arguments: pytest.fail("outlined again"))


def test_no_name_reaches_a_kernel():
    subject = model({"secret": 1}, {"secret": "-hidden*secret"}, {"hidden": 0.123})
    written = repr(Integrator(subject, Wanted(steered=False)).method(WIDE).programs.by_name)
    assert not any(word in written for word in ("secret", "hidden", "0.123"))


def test_another_processor_or_system_has_its_own_entry(tmp_path, monkeypatch):
    monkeypatch.setenv("EPISWEEP_CACHE", str(tmp_path))
    monkeypatch.setattr(outlines, "outline", lambda *arguments: b"")
    monkeypatch.setattr(compiler, "object_code", lambda *arguments: b"")
    monkeypatch.setattr(cache, "Kernel", bytes)
    monkeypatch.setattr(cache.host, "processor", cache.host.processor.__wrapped__)
    for triple in ("x86_64-pc-windows-msvc", "x86_64-unknown-linux-gnu"):
        for name in ("generic", "haswell"):
            monkeypatch.setattr(cache.host.llvm, "get_process_triple", lambda triple=triple: triple)
            monkeypatch.setattr(cache.host.llvm, "get_host_cpu_name", lambda name=name: name)
            monkeypatch.setattr(cache, "_loaded", {})
            cache.kernel("control.rivals.compare")
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize(
    ("lanes", "optimal"), [("2", False), pytest.param("4", True, marks=pytest.mark.long), ("16", False)]
)
def test_other_lane_widths_agree(monkeypatch, lanes, optimal):
    samples = es.latin_hypercube({"beta": [1, 5], "B1": [1, 50]}, 19, seed=0)
    outputs = {"cost": "objective()"} if optimal else {"cost": "objective()", "top": "peak(I)"}
    native = es.evaluate("measles-seir", samples, outputs, optimal=optimal)
    monkeypatch.setenv("EPISWEEP_LANES", lanes)
    other = es.evaluate("measles-seir", samples, outputs, optimal=optimal)
    pd.testing.assert_frame_equal(other[[*outputs, "status"]], native[[*outputs, "status"]], rtol=1e-11)
