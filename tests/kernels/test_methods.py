import episweep as es
import numpy as np
import pytest
from episweep.kernels import tsitouras
from episweep.kernels.cache import kernel
from episweep.model.hamiltonian import Hamiltonian
from episweep.model.system import System
from episweep.solve.integration import Course
from episweep.solve.rows import screened
from episweep.solve.sweeping import Sweeper
from truth import dop853, one


def test_rk4_converges_with_order_four():
    exact = dop853("measles-seir").y[2, -1]
    errors = [abs(one("measles-seir", "final(I)", steps=steps) - exact) for steps in (80, 160, 320, 640)]
    assert -np.diff(np.log2(errors)) == pytest.approx([4, 4, 4], abs=0.15)


def test_the_embedded_pair_meets_its_order_conditions():
    a = np.zeros((7, 7))
    for i, row in enumerate([tsitouras.C[:1], tsitouras.A3, tsitouras.A4, tsitouras.A5, tsitouras.A6, tsitouras.B], 1):
        a[i, :i] = row
    c = a.sum(axis=1)
    assert c == pytest.approx([0, *tsitouras.C, 1, 1], abs=1e-14)
    fourth = [(c**0, 1), (c, 2), (c**2, 3), (a @ c, 6), (c**3, 4), (c * (a @ c), 8), (a @ c**2, 12), (a @ a @ c, 24)]
    fifth = [(c**4, 5), (c**2 * (a @ c), 10), ((a @ c) ** 2, 20), (c * (a @ c**2), 15), (c * (a @ a @ c), 30)]
    fifth += [(a @ c**3, 20), (a @ (c * (a @ c)), 40), (a @ a @ c**2, 60), (a @ a @ a @ c, 120)]
    assert [a[6] @ tree * density for tree, density in fourth + fifth] == pytest.approx([1] * 17, abs=1e-12)
    assert [np.dot(tsitouras.E, tree) for tree, _ in fourth] == pytest.approx([0] * 8, abs=1e-14)


@pytest.mark.parametrize("name", ["measles-seir", "measles-two-dose-control"])
def test_the_adjoint_gradient_matches_finite_differences(name):
    system, random = System(es.load_model(name)), np.random.default_rng(0)
    sweeper, rows = Sweeper(Hamiltonian(system)), screened(system, {}, 1)[0]
    mesh = rows.values["horizon"] * np.linspace(0, 1, 101) ** 1.2
    controls, direction = random.uniform(0.2, 0.7, (2, 101, len(system.controls)))
    job = sweeper._passes(rows.batch(sweeper.programs, 0).constants, Course(mesh[None], controls[None]))
    job.mesh[:] = mesh[:, None]

    def objective(controls):
        job.controls[:] = controls.reshape(-1, 1)
        kernel("passes.forward", sweeper.programs)(job)
        kernel("passes.backward", sweeper.programs)(job)
        return job.summary[0, 0]

    difference = (objective(controls + 1e-5 * direction) - objective(controls - 1e-5 * direction)) / 2e-5
    objective(controls)
    assert job.gradient[:, 0] @ direction.ravel() == pytest.approx(difference, rel=1e-7)
