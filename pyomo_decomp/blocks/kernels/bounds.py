"""Blocks that have nothing but bounds."""

from pyomo_decomp.blocks.kernels.compiled import Match
from pyomo_decomp.blocks.kernels.normal_form import NormalForm


def match(form: NormalForm) -> Match:
    return Match(form.candidates & (form.count(form.row_block) == 0), ())
