"""Look-up tables as the compiled back end rewrites them, against NumPy's interpolation."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

from twin.cell.quiet import pybamm
from twin.cell.tables import without_tables

X = np.array([0.0, 0.13, 0.4, 0.77, 1.0])
Y = np.array([1.9, 0.61, 0.22, 0.17, 0.03])
AT = np.array([0.01, 0.2, 0.55, 0.93])


def table(argument, y=Y):
    values = pybamm.ParameterValues({"OCP [V]": lambda sto: pybamm.Interpolant(X, y, sto)})
    return without_tables(values)["OCP [V]"](argument)


def by_pybamm(symbol):
    return symbol.evaluate(y=AT).ravel()


def by_casadi(symbol):
    y = ca.MX.sym("y", len(AT))
    return ca.Function("f", [y], [symbol.to_casadi(y=y)]).expand()(AT).full().ravel()


@pytest.mark.parametrize("evaluate", [by_pybamm, by_casadi])
def test_a_table_has_its_values_and_its_slopes(evaluate):
    y = pybamm.StateVector(slice(0, len(AT)))
    assert evaluate(table(y)) == approx(np.interp(AT, X, Y))
    assert evaluate(table(y).diff(y)) == approx(np.diff(Y) / np.diff(X))


@pytest.mark.parametrize("evaluate", [by_pybamm, by_casadi])
def test_tables_on_the_same_points_are_told_apart(evaluate):
    y = pybamm.StateVector(slice(0, len(AT)))
    assert evaluate(table(y) - table(y, Y**2)) == approx(np.interp(AT, X, Y - Y**2))


def test_a_table_at_a_constant():
    assert (2 * table(pybamm.Scalar(0.2))).evaluate() == approx(2 * np.interp(0.2, X, Y))
