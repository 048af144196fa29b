"""`show`: what is derived from a model."""

from episweep.model.loading import ModelLike, load_model
from episweep.report.equations import as_latex, as_text, derive


def show(model: ModelLike, *, latex: bool = False) -> str:
    """The equations, Hamiltonian, adjoint system, transversality conditions, control law and R0."""
    return (as_latex if latex else as_text)(derive(load_model(model)))
