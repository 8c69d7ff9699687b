import pytest

from pipeline.equilibrium.solvers.catalogue import SOLVERS
from tests.extras import need


@pytest.fixture(params=SOLVERS)
def solver(request):
    need(SOLVERS[request.param].package)
    return request.param
